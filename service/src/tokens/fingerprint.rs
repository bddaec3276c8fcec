//! Two short names for an access token: one that a node keeps in memory, and one that its session keeps.

use aws_lc_rs::digest;
use quorate_domain::TokenDigest;
use quorate_domain::model::Key;

use crate::state::{DataKey, Purpose};

/// The SHA-256 of a token, so that a dump of memory yields none that can be presented.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Fingerprint([u8; 32]);

impl Fingerprint {
    pub fn of(token: &str) -> Self {
        let mut bytes = [0; 32];
        bytes.copy_from_slice(digest::digest(&digest::SHA256, token.as_bytes()).as_ref());
        Self(bytes)
    }

    /// What says that `key` signed the token, and not a later key of the same name. It is a MAC, so that a stolen disk
    /// gives nothing to test guesses of a shared secret against. This is part of the stored format.
    pub fn digest(&self, key: &Key, data_key: &DataKey) -> TokenDigest {
        let mac = data_key.mac(Purpose::ACCESS_TOKEN, &[&self.0, &key.created_at_ms.to_be_bytes()]);
        let mut digest = TokenDigest::default();
        digest.copy_from_slice(&mac.bytes()[..size_of::<TokenDigest>()]);
        digest
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::state::vault::tests::data_key;

    #[test]
    fn a_digest_is_of_one_token_one_key_and_one_cluster() {
        let (ours, theirs) = (data_key(), data_key());
        let digest = |token, created_at_ms, data_key| {
            Fingerprint::of(token).digest(&Key { created_at_ms, ..Key::default() }, data_key)
        };
        assert_eq!(digest("a", 1, &ours), digest("a", 1, &ours));
        for other in [digest("b", 1, &ours), digest("a", 2, &ours), digest("a", 1, &theirs)] {
            assert_ne!(other, digest("a", 1, &ours));
        }
    }
}
