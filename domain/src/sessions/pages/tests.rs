use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;

/// A key, and unless its record is to be removed, a rank and a length.
type Change = (u8, Option<(u8, usize)>);

fn changes(share_of_puts: f64) -> impl Strategy<Value = Vec<Change>> {
    let length = prop_oneof![2 => 0..300usize, 1 => 0..2 * MAX_PAGE_BYTES];
    proptest::collection::vec((any::<u8>(), proptest::option::weighted(share_of_puts, (0..40u8, length))), 0..900)
}

/// How many pages and how many branches are under a slot.
fn count<const N: usize, const RANKED: bool>(slot: &Slot<N, RANKED>) -> (usize, usize) {
    match &slot.node {
        Node::Page(_) => (1, 0),
        Node::Branch(slots) => slots.iter().map(count).fold((0, 1), |all, one| (all.0 + one.0, all.1 + one.1)),
    }
}

proptest! {
    #![proptest_config(Config { cases: 48, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn pages_hold_what_a_map_would_and_older_versions_stay(growing in changes(0.9), shrinking in changes(0.05)) {
        let (mut pages, mut map) = (Pages::<1, true>::default(), BTreeMap::<u8, Vec<u8>>::new());
        let mut versions = Vec::new();
        for (turn, (key, change)) in growing.into_iter().chain(shrinking).enumerate() {
            let record = change.map(|(rank, length)| [vec![key], vec![rank; 8], vec![turn as u8; length]].concat());
            match &record {
                Some(record) => drop((pages.put(record), map.insert(key, record.clone()))),
                None => drop((pages.remove(&[key]), map.remove(&key))),
            }
            prop_assert_eq!((pages.get(&[key]), pages.len()), (record.as_deref(), map.len()));
            prop_assert_eq!(pages.lowest(), map.values().min_by_key(|record| record[1]).map(Vec::as_slice));
            if turn % 50 == 0 {
                versions.push((pages.clone(), map.clone(), key));
            }
            if turn % 400 == 399 {
                let mut filler = Filler::default();
                prop_assert!(pages.drain(|record| filler.push(record).then_some(()).ok_or(())).is_ok());
                pages = filler.finish();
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
    let mut filler = Filler::<2, false>::default();
    let keys = || (0..20_000u16).map(u16::to_be_bytes);
    assert!(keys().all(|key| filler.push(&[&key[..], &[0; 97]].concat())));
    assert!(!filler.push(&19_999u16.to_be_bytes()));
    let mut pages = filler.finish();
    assert_eq!((count(&pages.root), pages.len()), ((1334, 192), 20_000));

    keys().filter(|key| key[1] % 20 != 0).for_each(|key| pages.remove(&key));
    let (left, branches) = count(&pages.root);
    assert!(left <= 220 && branches <= 70, "{left} pages and {branches} branches hold {} records", pages.len());
    keys().for_each(|key| pages.remove(&key));
    assert_eq!((count(&pages.root), pages.len()), ((1, 0), 0));
}
