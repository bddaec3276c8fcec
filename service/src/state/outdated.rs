//! What the latest writes have outdated, as the tags under which services keep answers.

use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

use quorate_domain::{self as domain, Premise};
use quorate_raft::{Outdated, Tag};

/// Whoever is further behind than this many is told that everything is outdated.
const MAX_TAGS: usize = 16_384;

/// A tag never outlives a connection, so each process can have its own, and no holder can tell what one stands for.
pub(crate) fn tag_of(premise: &Premise) -> Tag {
    static KEY: LazyLock<RandomState> = LazyLock::new(RandomState::new);
    Tag(KEY.hash_one(premise))
}

/// It travels with one version of the state, but is no part of it: one that came from a snapshot knows nothing.
#[derive(Clone, Default)]
pub(super) struct RecentlyOutdated {
    /// Each with the index of its write, oldest first.
    tags: imbl::Vector<(u64, Tag)>,
    /// They are all those of the writes after this index.
    complete_after: Option<u64>,
}

impl RecentlyOutdated {
    pub fn note(&mut self, index: u64, outdated: &domain::Outdated) {
        let domain::Outdated::Resting(premises) = outdated else {
            *self = Self { tags: imbl::Vector::new(), complete_after: Some(index) };
            return;
        };
        self.complete_after.get_or_insert(index.saturating_sub(1));
        self.tags.extend(premises.iter().map(|premise| (index, tag_of(premise))));
        while self.tags.len() > MAX_TAGS {
            self.complete_after = self.tags.pop_front().map(|(index, _)| index);
        }
    }

    pub fn since(&self, after: u64) -> Outdated {
        if self.complete_after.is_none_or(|complete_after| after < complete_after) {
            return Outdated::All;
        }
        Outdated::Tagged(self.tags.iter().rev().take_while(|(index, _)| *index > after).map(|(_, tag)| *tag).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(seconds: std::ops::Range<u64>) -> domain::Outdated {
        domain::Outdated::Resting(seconds.map(Premise::Unswept).collect())
    }

    #[test]
    fn what_is_not_known_counts_as_everything() {
        let mut recent = RecentlyOutdated::default();
        assert_eq!(recent.since(6), Outdated::All);

        recent.note(7, &seconds(0..1));
        recent.note(8, &seconds(1..2));
        assert_eq!(recent.since(5), Outdated::All);
        assert_eq!(recent.since(7), Outdated::Tagged(vec![tag_of(&Premise::Unswept(1))]));

        recent.note(9, &seconds(1..MAX_TAGS as u64));
        assert_eq!(recent.since(6), Outdated::All);
        assert!(matches!(recent.since(7), Outdated::Tagged(tags) if tags.len() == MAX_TAGS));

        recent.note(10, &domain::Outdated::All);
        recent.note(10, &seconds(0..1));
        assert_eq!((recent.since(9), recent.since(10)), (Outdated::All, Outdated::Tagged(Vec::new())));
    }
}
