//! What a provider or a mail will not carry for a browser, and so waits in a cookie until the browser is back.

use aws_lc_rs::digest::{SHA256, digest};

use super::browser::{Browser, Cookie};
use crate::base::Secret;

/// A browser keeps a cookie of 4096 bytes, with its name.
const MAX_BYTES: usize = 3900;

impl Browser {
    /// Leaves a sealed value behind. Older ones stay while there is room, for the sake of other tabs.
    pub(super) fn park(&self, sealed: &Secret) -> Cookie {
        let mut bytes = 0;
        let kept = [sealed.expose()].into_iter().chain(self.parked()).take_while(|value| {
            bytes += value.len() + 1;
            bytes <= MAX_BYTES
        });
        Cookie::Parked(Secret::new(kept.collect::<Vec<_>>().join(".")))
    }

    /// The sealed values, latest first.
    pub(super) fn parked(&self) -> impl Iterator<Item = &str> {
        self.parked.iter().filter(|all| all.expose().len() <= MAX_BYTES).flat_map(|all| all.expose().split('.'))
    }
}

/// A short name for a sealed value, unless that is too long to be left behind.
pub(super) fn stub_of(sealed: &str) -> Option<String> {
    (sealed.len() < MAX_BYTES).then(|| hex::encode(&digest(&SHA256, sealed.as_bytes()).as_ref()[..16]))
}
