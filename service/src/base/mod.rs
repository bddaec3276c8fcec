//! The words that every other folder uses: a [`Call`], an [`Error`], a [`Secret`], and the checks of a request's
//! fields.
//!
//! It keeps nothing, and knows nothing of the replicated state.

mod call;
mod certificate;
pub(crate) mod claims;
mod declared;
mod error;
mod expiry;
pub(crate) mod input;
pub(crate) mod jwk;
pub(crate) mod jws;
pub(crate) mod numbers;
pub(crate) mod random;
mod rejection;
mod secret;
pub(crate) mod time;
pub(crate) mod urls;

pub use self::call::{Call, Meter, Quota};
pub use self::certificate::ClientCertificate;
pub use self::declared::Mistake;
pub(crate) use self::declared::{Declared, Fields};
pub use self::error::{Class, Error};
pub use self::expiry::{Expiry, NotCertificates};
pub use self::input::{has_word, is_service_name};
pub use self::jws::ALGORITHMS;
pub use self::numbers::check_numbers;
pub use self::rejection::{DpopNonce, Rejection};
pub use self::secret::Secret;
