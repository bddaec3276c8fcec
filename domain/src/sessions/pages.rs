//! An ordered map of byte records, packed side by side into small pages.
//!
//! With a tree entry and an allocation for each, a session would take twice the memory, and copying a node of the tree
//! for a new version of the state would touch every session under it. Here a change copies one page of plain bytes.
//! Where pages divide depends on history, so nothing outside this module may depend on it.

use std::cmp::Ordering;
use std::ops::Bound;
use std::sync::Arc;
use std::{fmt, iter};

use imbl::OrdMap;

/// Larger pages save little, and make a write copy more while a snapshot holds the old ones.
const MAX_PAGE_BYTES: usize = 2048;
const MIN_PAGE_BYTES: usize = MAX_PAGE_BYTES / 4;

/// Each record begins with its key of `N` bytes.
#[derive(Clone, Default)]
pub(super) struct Pages<const N: usize> {
    /// By the least key that each may hold. That of the first is zero.
    pages: OrdMap<Key<N>, Page>,
    len: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Key<const N: usize>([u8; N]);

/// Records in order, each behind its length.
#[derive(Clone, Default)]
pub(super) struct Page(Arc<[u8]>);

/// The pages that a change took away, and those that it put in their place.
pub(super) struct Rewritten {
    pub old: [Option<Page>; 2],
    pub new: [Option<Page>; 2],
}

impl<const N: usize> Pages<N> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, key: &[u8; N]) -> Option<&[u8]> {
        self.pages.get_prev(&Key(*key))?.1.records().find(|record| Key::of(record) == Key(*key))
    }

    /// The records whose keys are at least `first`, in order.
    pub fn from(&self, first: [u8; N]) -> impl Iterator<Item = &[u8]> {
        let first = Key(first);
        let start = self.pages.get_prev(&first).map_or(first, |(start, _)| *start);
        let records = self.pages.range(start..).flat_map(|(_, page)| page.records());
        records.skip_while(move |record| Key::of(record) < first)
    }

    /// Adds a record, or replaces the one that has its key.
    pub fn put(&mut self, record: &[u8]) -> Rewritten {
        self.splice(Key::of(record), Some(record))
    }

    pub fn remove(&mut self, key: &[u8; N]) -> Rewritten {
        self.splice(Key(*key), None)
    }

    fn splice(&mut self, key: Key<N>, record: Option<&[u8]>) -> Rewritten {
        let (mut start, page) = self.pages.get_prev(&key).map_or((Key([0; N]), Page::default()), owned);
        let mut after = &page.0[..];
        while let Some((_, rest)) = split_record(after).filter(|(own, _)| Key::of(own) < key) {
            after = rest;
        }
        let before = &page.0[..page.0.len() - after.len()];
        if let Some((_, rest)) = split_record(after).filter(|(own, _)| Key::of(own) == key) {
            (after, self.len) = (rest, self.len - 1);
        }

        let mut bytes = Vec::with_capacity(2 * MAX_PAGE_BYTES);
        bytes.extend_from_slice(before);
        if let Some(record) = record {
            // A vector always has room.
            let _ = prost::encode_length_delimiter(record.len(), &mut bytes);
            bytes.extend_from_slice(record);
            self.len += 1;
        }
        bytes.extend_from_slice(after);

        let neighbour = (record.is_none() && bytes.len() < MIN_PAGE_BYTES).then(|| self.absorb(&mut start, &mut bytes));
        // A snapshot is read in order, and would leave every page half full if these were halved.
        let appending =
            record.is_some() && after.is_empty() && self.pages.get_max().is_some_and(|last| last.0 == start);
        let (first, second) = divide(&bytes, if appending { before.len() } else { bytes.len() / 2 });
        let first = Page(first.into());
        let second = split_record(second).map(|(own, _)| (Key::of(own), Page(second.into())));
        self.pages.insert(start, first.clone());
        self.pages.extend(second.clone());
        Rewritten { old: [Some(page), neighbour.flatten()], new: [Some(first), second.map(|(_, page)| page)] }
    }

    /// Joins a small page to the one before it, or if it is the first, to the one after. Returns that other page.
    fn absorb(&mut self, start: &mut Key<N>, bytes: &mut Vec<u8>) -> Option<Page> {
        if let Some((earlier, page)) = self.pages.range(..*start).next_back().map(owned) {
            self.pages.remove(start);
            *start = earlier;
            bytes.splice(..0, page.0.iter().copied());
            return Some(page);
        }
        let (later, page) = self.pages.range((Bound::Excluded(*start), Bound::Unbounded)).next().map(owned)?;
        self.pages.remove(&later);
        bytes.extend_from_slice(&page.0);
        Some(page)
    }
}

impl<const N: usize> Key<N> {
    fn of(record: &[u8]) -> Self {
        Self(record.first_chunk().copied().unwrap_or([0; N]))
    }
}

impl<const N: usize> Ord for Key<N> {
    /// The order of the bytes. The first eight nearly always settle it, without a call to `memcmp`.
    fn cmp(&self, other: &Self) -> Ordering {
        let start = |key: &Self| key.0.first_chunk().copied().map(u64::from_be_bytes);
        start(self).cmp(&start(other)).then_with(|| self.0.cmp(&other.0))
    }
}

impl<const N: usize> PartialOrd for Key<N> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Page {
    pub fn records(&self) -> impl Iterator<Item = &[u8]> {
        iter::successors(split_record(&self.0), |(_, rest)| split_record(rest)).map(|(record, _)| record)
    }
}

impl<const N: usize> PartialEq for Pages<N> {
    fn eq(&self, other: &Self) -> bool {
        self.from([0; N]).eq(other.from([0; N]))
    }
}

impl<const N: usize> fmt::Debug for Pages<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} records", self.len)
    }
}

fn owned<const N: usize>((start, page): (&Key<N>, &Page)) -> (Key<N>, Page) {
    (*start, page.clone())
}

/// The first record, and what follows it.
fn split_record(mut bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    bytes.first()?;
    let length = prost::decode_length_delimiter(&mut bytes).ok()?;
    bytes.split_at_checked(length)
}

/// Cuts too large a page at the last boundary up to `near`, with at least one record before it.
fn divide(bytes: &[u8], near: usize) -> (&[u8], &[u8]) {
    if bytes.len() <= MAX_PAGE_BYTES {
        return (bytes, &[]);
    }
    let rests = iter::successors(split_record(bytes), |(_, rest)| split_record(rest));
    let boundaries = rests.map(|(_, rest)| bytes.len() - rest.len()).enumerate();
    let cut = boundaries.take_while(|&(count, at)| count == 0 || at <= near).last();
    bytes.split_at(cut.map_or(bytes.len(), |(_, at)| at))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn change() -> impl Strategy<Value = (u8, Option<usize>)> {
        let length = prop_oneof![8 => 0..300usize, 1 => 0..3 * MAX_PAGE_BYTES];
        (any::<u8>(), proptest::option::weighted(0.6, length))
    }

    proptest! {
        #![proptest_config(Config { cases: 48, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

        #[test]
        fn pages_hold_what_a_map_would_and_older_versions_stay(changes in proptest::collection::vec(change(), 0..600)) {
            let (mut pages, mut map) = (Pages::<1>::default(), BTreeMap::new());
            let mut versions = Vec::new();
            for (turn, (key, length)) in changes.into_iter().enumerate() {
                let record = length.map(|length| [vec![key], vec![turn as u8; length]].concat());
                match &record {
                    Some(record) => drop((pages.put(record), map.insert(key, record.clone()))),
                    None => drop((pages.remove(&[key]), map.remove(&key))),
                }
                prop_assert_eq!((pages.get(&[key]), pages.len()), (record.as_deref(), map.len()));
                if turn % 50 == 0 {
                    versions.push((pages.clone(), map.clone(), key));
                }
            }
            for (pages, map, key) in versions {
                prop_assert!(pages.from([key]).eq(map.range(key..).map(|(_, record)| record.as_slice())));
                prop_assert!((0..=255).all(|key| pages.get(&[key]) == map.get(&key).map(Vec::as_slice)));
            }
        }
    }

    #[test]
    fn pages_are_filled_in_order_and_given_back_as_they_empty() {
        let mut pages = Pages::<2>::default();
        let keys = || (0..2000u16).map(u16::to_be_bytes);
        keys().for_each(|key| drop(pages.put(&[&key[..], &[0; 97]].concat())));
        assert_eq!(pages.pages.len(), 100);

        keys().filter(|key| key[1] % 20 != 0).for_each(|key| drop(pages.remove(&key)));
        assert!(pages.pages.len() <= 22, "{} pages hold {} records", pages.pages.len(), pages.len());
        keys().for_each(|key| drop(pages.remove(&key)));
        assert_eq!((pages.pages.len(), pages.len()), (1, 0));
    }
}
