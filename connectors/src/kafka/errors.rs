//! Sorts Kafka's errors by what can be done about them, and words those that end a run.

use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};

use crate::Error;

/// What to do about an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    /// It passes by itself, as in a leader change or an outage. A transaction that it has spoilt is
    /// replayed for as long as it takes.
    Retry,
    /// Abort the transaction and send it again, a few times. Outside a transaction, retry.
    Replay,
    /// Only a person, or a restart, can fix it.
    Stop,
}

/// The code of any error.
pub(super) fn code_of(error: &KafkaError) -> Code {
    match error {
        KafkaError::Transaction(error) => error.code(),
        other => other.rdkafka_error_code().unwrap_or(Code::Fail),
    }
}

pub(super) fn action(code: Code) -> Action {
    match code {
        // The connection. A login can also fail for a moment, as when a token server restarts.
        Code::BrokerTransportFailure
        | Code::AllBrokersDown
        | Code::Resolve
        | Code::NetworkException
        | Code::SSL
        | Code::Authentication
        | Code::BrokerDestroy
        | Code::DestroyBroker
        | Code::UnknownBroker
        | Code::RebootstrapRequired
        // Time-outs and throttling.
        | Code::OperationTimedOut
        | Code::TimedOutQueue
        | Code::MessageTimedOut
        | Code::RequestTimedOut
        | Code::ThrottlingQuotaExceeded
        // A partition between leaders, or short of replicas.
        | Code::WaitCache
        | Code::LeaderNotAvailable
        | Code::NotLeaderForPartition
        | Code::BrokerNotAvailable
        | Code::ReplicaNotAvailable
        | Code::OffsetNotAvailable
        | Code::FencedLeaderEpoch
        | Code::UnknownLeaderEpoch
        | Code::NotEnoughReplicas
        | Code::NotEnoughReplicasAfterAppend
        | Code::KafkaStorageError
        | Code::NotController
        // A coordinator that is moving, or busy.
        | Code::WaitingForCoordinator
        | Code::CoordinatorLoadInProgress
        | Code::CoordinatorNotAvailable
        | Code::NotCoordinator
        | Code::ConcurrentTransactions => Action::Retry,

        // Permissions.
        Code::TopicAuthorizationFailed
        | Code::ClusterAuthorizationFailed
        | Code::TransactionalIdAuthorizationFailed
        // This producer may never write again.
        | Code::Fenced
        | Code::ProducerFenced
        | Code::InvalidProducerEpoch
        | Code::Fatal
        // The broker refuses these records or settings, and will again.
        | Code::MessageSizeTooLarge
        | Code::MessageBatchTooLarge
        | Code::InvalidRecord
        | Code::InvalidTimestamp
        | Code::InvalidTopic
        | Code::InvalidRequiredAcks
        | Code::InvalidTransactionTimeout
        | Code::PolicyViolation
        | Code::UnsupportedCompressionType
        | Code::UnsupportedForMessageFormat
        | Code::UnsupportedVersion
        | Code::UnsupportedFeature
        // The input is gone, or cannot be decoded.
        | Code::AutoOffsetReset
        | Code::OffsetOutOfRange
        | Code::LogTruncation
        | Code::BadCompression
        | Code::BadMessage
        | Code::NotImplemented => Action::Stop,

        // An expired transactional id, a topic that this broker has yet to hear of, and whatever
        // later brokers add.
        _ => Action::Replay,
    }
}

/// The error for a missing ACL.
pub(super) fn denied(operation: &str, resource: &str) -> Error {
    Error::Failed(format!(
        "Kafka denies {operation} on {resource}; add that ACL for this user, and start again"
    ))
}

/// The error for a topic that cannot be read.
pub(super) fn unreadable(topic: &str, code: Code) -> Error {
    Error::Failed(match code {
        Code::TopicAuthorizationFailed => return denied("Read", &format!("the topic `{topic}`")),
        Code::AutoOffsetReset | Code::OffsetOutOfRange | Code::LogTruncation => format!(
            "messages in {topic} expired before they were read, or the broker lost them; raise its retention, and restart with --skip-lost to go on without them"
        ),
        _ => format!("cannot read {topic}: {code}; check the topic, and what wrote to it"),
    })
}

/// The first cause of a producer's failure.
#[derive(Clone, Debug)]
pub(super) struct Cause {
    pub(super) code: Code,
    /// The topic that it concerns, if that is known.
    pub(super) topic: Option<String>,
    pub(super) text: String,
}

impl Cause {
    /// The error for a producer with this transactional `id`, whose largest record had `largest` bytes.
    pub(super) fn into_error(self, brokers: &str, id: Option<&str>, largest: usize) -> Error {
        let place = self.topic.as_deref().unwrap_or(brokers);
        let text = self.text;
        Error::Failed(match self.code {
            Code::TopicAuthorizationFailed => {
                let named = self.topic.as_ref().map(|topic| format!("the topic `{topic}`"));
                let denial = denied("Write", named.as_deref().unwrap_or("a topic"));
                format!("cannot publish to {place}: {denial}")
            }
            Code::TransactionalIdAuthorizationFailed => {
                let id = id.unwrap_or_default();
                return denied("Write", &format!("the transactional id `{id}`"));
            }
            Code::ClusterAuthorizationFailed => return denied("IdempotentWrite", "the cluster"),
            Code::Fenced | Code::ProducerFenced | Code::InvalidProducerEpoch => {
                "this instance has been fenced: a newer one with its --name has taken over, or its transaction timed out; if there is no newer one, start it again, which loses nothing".to_owned()
            }
            Code::MessageSizeTooLarge | Code::MessageBatchTooLarge => format!(
                "a batch of records is over the max.message.bytes of {place}, and the largest record has {largest} bytes; give -X batch.size=N with N below that limit, or raise the limit"
            ),
            Code::InvalidTransactionTimeout => format!(
                "Kafka at {brokers} allows no transaction as long as ours; give -X transaction.timeout.ms=N, up to its transaction.max.timeout.ms"
            ),
            Code::UnsupportedFeature | Code::UnsupportedVersion if id.is_some() => format!(
                "cannot use transactions at {brokers}: {text}; give --guarantee at-least-once"
            ),
            Code::UnknownTopic | Code::UnknownTopicOrPartition | Code::UnknownPartition => {
                format!("cannot publish to {place}, which no longer exists; create it, and start again")
            }
            _ => format!(
                "cannot publish to {place}: {text}; fix that and restart, which with --state loses nothing"
            ),
        })
    }
}
