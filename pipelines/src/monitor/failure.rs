//! Why a request gets no answer. The codes are promised to users.

use hyper::StatusCode;
use hyper::header::{HeaderValue, RETRY_AFTER, WWW_AUTHENTICATE};
use serde::{Deserialize, Serialize};

use crate::http::{self, Response};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Cause {
    BadParameter,
    Unauthorized,
    ForbiddenHost,
    UnknownPath,
    UnknownKey,
    UnknownTarget,
    Unavailable,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Failure {
    cause: Cause,
    message: String,
}

impl Cause {
    /// The `message` gives the cause and the way out.
    pub(super) fn because(self, message: impl Into<String>) -> Failure {
        Failure { cause: self, message: message.into() }
    }
}

impl Failure {
    pub(super) fn response(&self) -> Response {
        let (status, code, header) = match self.cause {
            Cause::BadParameter => (StatusCode::BAD_REQUEST, "bad_parameter", None),
            Cause::Unauthorized => {
                (StatusCode::UNAUTHORIZED, "unauthorized", Some((WWW_AUTHENTICATE, "Bearer")))
            }
            Cause::ForbiddenHost => (StatusCode::FORBIDDEN, "forbidden_host", None),
            Cause::UnknownPath => (StatusCode::NOT_FOUND, "unknown_path", None),
            Cause::UnknownKey => (StatusCode::NOT_FOUND, "unknown_key", None),
            Cause::UnknownTarget => (StatusCode::NOT_FOUND, "unknown_target", None),
            Cause::Unavailable => {
                (StatusCode::SERVICE_UNAVAILABLE, "unavailable", Some((RETRY_AFTER, "1")))
            }
        };
        let mut response = http::error(status, code, &self.message);
        if let Some((name, value)) = header {
            response.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        response
    }
}
