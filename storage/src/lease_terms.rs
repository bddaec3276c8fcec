//! How long read leases last. This is replicated, because a new leader must know how long its predecessor's can.

use quorate_proto::storage::LeaseTerms;
use quorate_proto::storage::batch::LeaseChange;

/// The terms after the entry at `index` has made `change`.
pub fn change_terms(terms: LeaseTerms, change: LeaseChange, index: u64) -> LeaseTerms {
    match change {
        LeaseChange::SetDurationMs(duration_ms) => {
            LeaseTerms { duration_ms, longest_ms: terms.longest_ms.max(duration_ms), changed_at: index }
        }
        LeaseChange::Settle(stable) if stable == terms.changed_at => {
            LeaseTerms { longest_ms: terms.duration_ms, ..terms }
        }
        LeaseChange::Settle(_) => terms,
    }
}
