//! Which tags a holder may have answers under, in at most 64 KiB however many it has.
//!
//! It is a Bloom filter, so it can say yes wrongly, which costs a needless `forget`, but never no. Nothing can be taken
//! out of one. So answers belong to generations, each with a filter and a tag of its own, and the older is dropped whole
//! by a `forget` of that tag. By then its answers should have run out, but nothing rests on that.

use quorate_storage::Tag;

const BITS: u64 = 1 << 18;

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Kept {
    /// Each is only as long as its last bit needs.
    filters: [Vec<u64>; 2],
    /// The place of the newer generation, which is also its tag.
    newer: usize,
    newer_since_ms: u64,
}

impl Kept {
    /// Returns one more tag, which the answer must have.
    pub fn add(&mut self, tags: &[Tag]) -> Tag {
        let filter = &mut self.filters[self.newer];
        for (word, bit) in tags.iter().copied().flat_map(bits) {
            filter.resize(filter.len().max(word + 1), 0);
            filter[word] |= bit;
        }
        Tag(self.newer as u64)
    }

    pub fn may_have(&self, tag: Tag) -> bool {
        let has =
            |filter: &Vec<u64>| bits(tag).iter().all(|(word, bit)| filter.get(*word).is_some_and(|it| it & bit != 0));
        self.filters.iter().any(has)
    }

    /// Begins a generation if the newer has lasted `period_ms`. Returns the tag of one that the holder must now forget.
    pub fn age(&mut self, period_ms: u64, now_ms: u64) -> Option<Tag> {
        if self.filters[self.newer].is_empty() {
            self.newer_since_ms = now_ms;
        }
        if now_ms < self.newer_since_ms + period_ms {
            return None;
        }
        (self.newer, self.newer_since_ms) = (1 - self.newer, now_ms);
        let dropped = std::mem::take(&mut self.filters[self.newer]);
        (!dropped.is_empty()).then_some(Tag(self.newer as u64))
    }
}

fn bits(Tag(tag): Tag) -> [(usize, u64); 2] {
    [tag % BITS, (tag >> 32) % BITS].map(|place| ((place / 64) as usize, 1 << (place % 64)))
}

#[cfg(test)]
mod tests {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

    use super::*;

    #[test]
    fn it_knows_every_tag_that_it_was_given_and_few_others() {
        let tag = |number: u32| Tag(BuildHasherDefault::<DefaultHasher>::new().hash_one(number));
        let mut kept = Kept::default();
        kept.add(&(0..10_000).map(tag).collect::<Vec<_>>());

        assert!((0..10_000).all(|number| kept.may_have(tag(number))));
        assert!((10_000..20_000).filter(|number| kept.may_have(tag(*number))).count() < 100);
        assert!(kept.filters[0].len() * 8 <= 32 << 10);
    }
}
