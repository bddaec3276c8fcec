//! The tokens whose signatures have been checked. It remembers that bytes were signed by a key, and never a verdict:
//! whether a token still stands is read from the state every time.

use std::sync::Arc;

use quick_cache::Weighter;

use super::fingerprint::Fingerprint;
use super::verify::Verified;

pub(super) struct SignatureCache(quick_cache::sync::Cache<Fingerprint, Arc<Verified>, BySize>);

/// About what an entry takes beyond its claims.
const ENTRY_OVERHEAD_BYTES: u64 = 384;

impl SignatureCache {
    pub fn new(bytes: u64) -> Self {
        let entries = usize::try_from(bytes / (2 * ENTRY_OVERHEAD_BYTES)).unwrap_or(usize::MAX);
        Self(quick_cache::sync::Cache::with_weighter(entries, bytes, BySize))
    }

    pub fn get(&self, fingerprint: &Fingerprint) -> Option<Arc<Verified>> {
        self.0.get(fingerprint)
    }

    pub fn insert(&self, fingerprint: Fingerprint, verified: Arc<Verified>) {
        self.0.insert(fingerprint, verified);
    }
}

#[derive(Clone)]
struct BySize;

impl Weighter<Fingerprint, Arc<Verified>> for BySize {
    fn weight(&self, _: &Fingerprint, verified: &Arc<Verified>) -> u64 {
        ENTRY_OVERHEAD_BYTES + verified.claims().get().len() as u64
    }
}
