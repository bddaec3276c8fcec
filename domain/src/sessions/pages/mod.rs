//! An ordered map of byte records, packed side by side into small pages, under a tree that versions of the state share.
//!
//! With a tree entry and an allocation for each, a session would take twice the memory, and copying a node of the tree
//! for a new version of the state would touch every session under it. Here a change copies one page of plain bytes.
//! Where pages divide depends on history, so nothing outside this module may depend on it.
//!
//! The tree is not `imbl`'s, because nearly all the time of a look-up or a change is spent waiting for memory. This one
//! asks for all that it needs of a node at once.

use std::cell::Cell;
use std::cmp::Ordering;
use std::sync::Arc;
use std::{fmt, hint, iter};

/// Larger pages save little, and make a write copy more while a snapshot holds the old ones.
const MAX_PAGE_BYTES: usize = 2048;
const MAX_SLOTS: usize = 12;
/// A [`Filler`] leaves room, or the first writes after it would each divide a page and a branch.
const FILLED_PAGE_BYTES: usize = 1520;
const FILLED_SLOTS: usize = 8;
const CACHE_LINE_BYTES: usize = 64;

thread_local! {
    /// Where a page is put together. A new buffer each time would be one that the processor has not cached.
    static SCRATCH: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

/// Each record begins with its key of `N` bytes. If `RANKED`, eight bytes of rank follow, most significant first.
#[derive(Clone)]
pub(super) struct Pages<const N: usize, const RANKED: bool> {
    root: Slot<N, RANKED>,
    len: usize,
}

/// Makes [`Pages`] from records that come in order.
#[derive(Default)]
pub(super) struct Filler<const N: usize, const RANKED: bool> {
    pages: Vec<Slot<N, RANKED>>,
    /// The page that is being filled.
    bytes: Vec<u8>,
    last: Option<Key<N>>,
    len: usize,
}

#[derive(Clone)]
struct Slot<const N: usize, const RANKED: bool> {
    /// The least key that it may hold. That of the very first is zero.
    start: Key<N>,
    /// The least rank in it, or `None` if it has none.
    least: Option<Rank>,
    node: Node<N, RANKED>,
}

/// Every page is at the same depth.
#[derive(Clone)]
enum Node<const N: usize, const RANKED: bool> {
    /// Records in order, each behind its length.
    Page(Arc<[u8]>),
    Branch(Arc<[Slot<N, RANKED>]>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Key<const N: usize>([u8; N]);

type Rank = [u8; 8];

/// What takes the place of a slot or two: one, or two if that would be too large.
type Divided<const N: usize, const RANKED: bool> = (Slot<N, RANKED>, Option<Slot<N, RANKED>>);

impl<const N: usize, const RANKED: bool> Pages<N, RANKED> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, key: &[u8; N]) -> Option<&[u8]> {
        records(self.page_for(Key(*key)).0).find(|record| Key::of(record) == Key(*key))
    }

    /// The records whose keys are at least `first`, in order.
    pub fn from(&self, first: [u8; N]) -> impl Iterator<Item = &[u8]> {
        let mut next = Some(Key(first));
        let pages = iter::from_fn(move || {
            let page;
            (page, next) = self.page_for(next?);
            Some(page)
        });
        pages.flat_map(records).skip_while(move |record| Key::of(record) < Key(first))
    }

    /// Shows each record in order, and lets go of each page once it has been shown.
    pub fn drain<E>(self, mut show: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        let mut ahead = vec![self.root.node];
        while let Some(node) = ahead.pop() {
            match node {
                Node::Page(page) => records(&page).try_for_each(&mut show)?,
                Node::Branch(slots) => ahead.extend(slots.iter().rev().map(|slot| slot.node.clone())),
            }
        }
        Ok(())
    }

    /// The first of the records that have the least rank.
    pub fn lowest(&self) -> Option<&[u8]> {
        let (mut node, least) = (&self.root.node, Some(self.root.least?));
        loop {
            match node {
                Node::Branch(slots) => node = &slots.iter().find(|slot| slot.least == least)?.node,
                Node::Page(page) => return records(page).find(|record| rank_of::<N>(record) == least),
            }
        }
    }

    /// Adds a record, or replaces the one that has its key.
    pub fn put(&mut self, record: &[u8]) {
        self.splice(Key::of(record), Some(record));
    }

    pub fn remove(&mut self, key: &[u8; N]) {
        self.splice(Key(*key), None);
    }

    /// With the start of the page after it.
    fn page_for(&self, key: Key<N>) -> (&[u8], Option<Key<N>>) {
        let (mut node, mut next) = (&self.root.node, None);
        loop {
            match node {
                Node::Page(page) => return (fetched(page), next),
                Node::Branch(slots) => {
                    let at = place_of(key, slots);
                    (node, next) = (&slots[at].node, slots.get(at + 1).map(|slot| slot.start).or(next));
                }
            }
        }
    }

    fn splice(&mut self, key: Key<N>, record: Option<&[u8]>) {
        if let Some(second) = self.root.splice(key, record, &mut self.len) {
            self.root = Slot::of_branch([self.root.clone(), second].into());
        }
        while let Node::Branch(slots) = &self.root.node
            && let [only] = &slots[..]
        {
            self.root = only.clone();
        }
    }
}

impl<const N: usize, const RANKED: bool> Slot<N, RANKED> {
    fn of_page(start: Key<N>, bytes: &[u8]) -> Self {
        let least = RANKED.then(|| records(bytes).filter_map(rank_of::<N>).min_by_key(number)).flatten();
        Self { start, least, node: Node::Page(bytes.into()) }
    }

    /// `slots` must not be empty.
    fn of_branch(slots: Arc<[Self]>) -> Self {
        Self { start: slots[0].start, least: least_of(&slots), node: Node::Branch(slots) }
    }

    /// Puts `record` in place of any that has `key`. Gives a slot to follow this one, if it has grown too large.
    fn splice(&mut self, key: Key<N>, record: Option<&[u8]>, len: &mut usize) -> Option<Self> {
        let (first, second) = match &mut self.node {
            Node::Page(page) => {
                let (before, found, after) = split_around(key, fetched(page));
                *len = *len + usize::from(record.is_some()) - usize::from(found);
                Self::divide_page(self.start, |bytes| {
                    bytes.extend_from_slice(before);
                    record.into_iter().for_each(|record| append(record, bytes));
                    bytes.extend_from_slice(after);
                })
            }
            Node::Branch(shared) => {
                let (at, slots) = (place_of(key, shared), unshared(shared));
                if let Some(second) = slots[at].splice(key, record, len) {
                    Self::divide_branch(&[&slots[..=at], &[second], &slots[at + 1..]].concat())
                } else if record.is_none() && slots.len() > 1 && slots[at].is_small() {
                    let left = at.saturating_sub(1);
                    let (first, second) = slots[left].join(&slots[left + 1]);
                    Self::divide_branch(&[&slots[..left], &[first], second.as_slice(), &slots[left + 2..]].concat())
                } else {
                    self.least = least_of(slots);
                    return None;
                }
            }
        };
        *self = first;
        second
    }

    fn is_small(&self) -> bool {
        match &self.node {
            Node::Page(page) => page.len() < MAX_PAGE_BYTES / 4,
            Node::Branch(slots) => slots.len() < MAX_SLOTS / 3,
        }
    }

    fn join(&self, next: &Self) -> Divided<N, RANKED> {
        match (&self.node, &next.node) {
            (Node::Page(own), Node::Page(other)) => Self::divide_page(self.start, |bytes| {
                [own, other].into_iter().for_each(|it| bytes.extend_from_slice(it))
            }),
            (Node::Branch(own), Node::Branch(other)) => Self::divide_branch(&[&own[..], other].concat()),
            _ => (self.clone(), Some(next.clone())),
        }
    }

    /// Too large a page is cut at the last boundary up to its middle, with at least one record before it.
    fn divide_page(start: Key<N>, write: impl FnOnce(&mut Vec<u8>)) -> Divided<N, RANKED> {
        let mut bytes = SCRATCH.take();
        write(&mut bytes);
        let rests = iter::successors(split_record(&bytes), |(_, rest)| split_record(rest));
        let boundaries = rests.map(|(_, rest)| bytes.len() - rest.len()).enumerate();
        let cuts =
            boundaries.take_while(|&(count, at)| bytes.len() > MAX_PAGE_BYTES && (count == 0 || at <= bytes.len() / 2));
        let (first, second) = bytes.split_at(cuts.last().map_or(bytes.len(), |(_, at)| at));
        let second = split_record(second).map(|(record, _)| Self::of_page(Key::of(record), second));
        let divided = (Self::of_page(start, first), second);
        bytes.clear();
        SCRATCH.set(bytes);
        divided
    }

    fn divide_branch(slots: &[Self]) -> Divided<N, RANKED> {
        let (first, second) = slots.split_at(if slots.len() > MAX_SLOTS { slots.len() / 2 } else { slots.len() });
        (Self::of_branch(first.into()), (!second.is_empty()).then(|| Self::of_branch(second.into())))
    }
}

impl<const N: usize, const RANKED: bool> Filler<N, RANKED> {
    /// Refuses a record whose key is not greater than the last.
    #[must_use]
    pub fn push(&mut self, record: &[u8]) -> bool {
        let key = Some(Key::of(record));
        if key <= self.last {
            return false;
        }
        if self.bytes.len() + prost::length_delimiter_len(record.len()) + record.len() > FILLED_PAGE_BYTES {
            self.close_page();
        }
        append(record, &mut self.bytes);
        (self.last, self.len) = (key, self.len + 1);
        true
    }

    pub fn finish(mut self) -> Pages<N, RANKED> {
        self.close_page();
        let mut slots = self.pages;
        while slots.len() > 1 {
            slots = slots.chunks(FILLED_SLOTS).map(|some| Slot::of_branch(some.into())).collect();
        }
        slots.pop().map(|root| Pages { root, len: self.len }).unwrap_or_default()
    }

    fn close_page(&mut self) {
        let Some((first, _)) = split_record(&self.bytes) else { return };
        let start = if self.pages.is_empty() { Key([0; N]) } else { Key::of(first) };
        self.pages.push(Slot::of_page(start, &self.bytes));
        self.bytes.clear();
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
        let start = |key: &Self| key.0.first_chunk().map(number);
        start(self).cmp(&start(other)).then_with(|| self.0.cmp(&other.0))
    }
}

impl<const N: usize> PartialOrd for Key<N> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<const N: usize, const RANKED: bool> Default for Pages<N, RANKED> {
    fn default() -> Self {
        Self { root: Slot::of_page(Key([0; N]), &[]), len: 0 }
    }
}

impl<const N: usize, const RANKED: bool> PartialEq for Pages<N, RANKED> {
    fn eq(&self, other: &Self) -> bool {
        self.from([0; N]).eq(other.from([0; N]))
    }
}

impl<const N: usize, const RANKED: bool> fmt::Debug for Pages<N, RANKED> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} records", self.len)
    }
}

/// It looks at every slot, so that none of its reads waits for another.
fn place_of<const N: usize, const RANKED: bool>(key: Key<N>, slots: &[Slot<N, RANKED>]) -> usize {
    slots.iter().skip(1).filter(|slot| slot.start <= key).count()
}

/// A copy adds to the count of each child, and one atomic write waits for the last. So all are read first.
fn unshared<const N: usize, const RANKED: bool>(slots: &mut Arc<[Slot<N, RANKED>]>) -> &mut [Slot<N, RANKED>] {
    if Arc::strong_count(slots) > 1 {
        let count = |slot: &Slot<N, RANKED>| match &slot.node {
            Node::Page(page) => Arc::strong_count(page),
            Node::Branch(slots) => Arc::strong_count(slots),
        };
        hint::black_box(slots.iter().map(count).sum::<usize>());
    }
    Arc::make_mut(slots)
}

/// Has all of a page read from memory at once. A search would wait for each record in turn, to find the next.
fn fetched(page: &[u8]) -> &[u8] {
    hint::black_box(page.iter().step_by(CACHE_LINE_BYTES).fold(0, |all, byte| all ^ byte));
    page
}

fn least_of<const N: usize, const RANKED: bool>(slots: &[Slot<N, RANKED>]) -> Option<Rank> {
    slots.iter().filter_map(|slot| slot.least).min_by_key(number)
}

fn rank_of<const N: usize>(record: &[u8]) -> Option<Rank> {
    record.get(N..)?.first_chunk().copied()
}

fn number(bytes: &[u8; 8]) -> u64 {
    u64::from_be_bytes(*bytes)
}

fn records(page: &[u8]) -> impl Iterator<Item = &[u8]> {
    iter::successors(split_record(page), |(_, rest)| split_record(rest)).map(|(record, _)| record)
}

fn append(record: &[u8], bytes: &mut Vec<u8>) {
    prost::encoding::encode_varint(record.len() as u64, bytes);
    bytes.extend_from_slice(record);
}

/// The first record, and what follows it.
fn split_record(mut bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    bytes.first()?;
    let length = prost::encoding::decode_varint(&mut bytes).ok()?;
    bytes.split_at_checked(length as usize)
}

/// What is before `key` in a page, whether a record has it, and what is after.
fn split_around<const N: usize>(key: Key<N>, page: &[u8]) -> (&[u8], bool, &[u8]) {
    let mut after = page;
    while let Some((_, rest)) = split_record(after).filter(|(own, _)| Key::of(own) < key) {
        after = rest;
    }
    let found = split_record(after).filter(|(own, _)| Key::of(own) == key);
    (&page[..page.len() - after.len()], found.is_some(), found.map_or(after, |(_, rest)| rest))
}

#[cfg(test)]
mod tests;
