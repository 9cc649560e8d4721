# Swaps the image of Apache Kafka, and nothing else.
services:
  kafka:
    image: foreflow-stand-in:kafka
  topics:
    image: foreflow-stand-in:kafka
