# noida-db, behind the two entry points of apache/kafka that docker-compose.yml uses.
FROM foreflow-stand-in:tools
COPY noida-db start /usr/local/bin/
COPY topics.py /opt/kafka/bin/kafka-topics.sh
CMD ["start"]
