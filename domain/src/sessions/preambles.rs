//! What many sessions have in common, kept once: their client, tenant, audience and scope.
//!
//! Which number a preamble gets depends on history, so nothing outside the table of sessions may depend on it.

use std::sync::Arc;

use imbl::OrdMap;
use prost::encoding::{DecodeContext, decode_key, skip_field};

use crate::ids::Incarnation;

/// The tags, in `SessionDetails`, of the subject and of the last field that is shared.
const SUBJECT: u32 = 3;
const SCOPE: u32 = 5;

#[derive(Debug, Clone, Default)]
pub(super) struct Preambles {
    /// With how many sessions have each.
    by_number: OrdMap<u64, (Arc<Preamble>, usize)>,
    numbers: OrdMap<Arc<Preamble>, u64>,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Preamble {
    pub client: Incarnation,
    /// The encoded fields on either side of the subject.
    pub before_subject: Box<[u8]>,
    pub after_subject: Box<[u8]>,
}

impl Preamble {
    /// Cuts encoded details into their preamble, their subject's field, and the rest.
    pub fn cut(client: Incarnation, mut details: &[u8]) -> (Self, &[u8], &[u8]) {
        let [before, subject, after] = [SUBJECT - 1, SUBJECT, SCOPE].map(|last| take_fields(&mut details, last));
        (Self { client, before_subject: before.into(), after_subject: after.into() }, subject, details)
    }
}

impl Preambles {
    pub fn get(&self, number: u64) -> Option<&Preamble> {
        self.by_number.get(&number).map(|(preamble, _)| preamble.as_ref())
    }

    /// Counts one more session that has it, and gives its number.
    pub fn hold(&mut self, preamble: Preamble) -> (u64, Arc<Preamble>) {
        if let Some(&number) = self.numbers.get(&preamble)
            && let Some((held, sessions)) = self.by_number.get_mut(&number)
        {
            *sessions += 1;
            return (number, held.clone());
        }
        let (number, preamble) = (self.by_number.get_max().map_or(0, |(last, _)| last + 1), Arc::new(preamble));
        self.numbers.insert(preamble.clone(), number);
        self.by_number.insert(number, (preamble.clone(), 1));
        (number, preamble)
    }

    pub fn release(&mut self, number: u64) {
        let Some((preamble, sessions)) = self.by_number.get_mut(&number) else { return };
        *sessions -= 1;
        if *sessions == 0 {
            self.numbers.remove(preamble);
            self.by_number.remove(&number);
        }
    }

    #[cfg(test)]
    pub fn len(&self) -> usize {
        self.numbers.len().max(self.by_number.len())
    }
}

/// Takes from the start of `message` the fields whose tags are at most `last`.
fn take_fields<'a>(message: &mut &'a [u8], last: u32) -> &'a [u8] {
    let (whole, mut rest) = (*message, *message);
    while let Some((tag, kind)) = rest.first().and_then(|_| decode_key(&mut rest).ok())
        && tag <= last
        && skip_field(kind, tag, &mut rest, DecodeContext::default()).is_ok()
    {
        *message = rest;
    }
    &whole[..whole.len() - message.len()]
}
