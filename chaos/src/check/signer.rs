//! The model of which key signs: one at a time, and never again once another has.
//!
//! The [life of each key](super::keys) cannot show this when the rotation between two of them went unanswered.

use porcupine_rs::Model;

use super::{Steps, thin};
use crate::history::{Answer, Event, Key};

#[derive(Clone)]
pub struct Succession;

impl Model for Succession {
    /// The keys that have signed, in order.
    type State = Vec<Key>;
    type Op = Key;
    type Metadata = ();

    fn init() -> Vec<Key> {
        vec![0]
    }

    fn step(signers: &Vec<Key>, key: &Key) -> (bool, Vec<Key>) {
        if signers.contains(key) {
            (signers.last() == Some(key), signers.clone())
        } else {
            (true, [signers.as_slice(), &[*key]].concat())
        }
    }
}

pub fn part(history: &[Event]) -> (String, Steps<'_, Key>) {
    let signed = history.iter().filter_map(|event| match event.answer {
        Answer::Issued(key) | Answer::Rotated { active: key, .. } => Some((key, event)),
        _ => None,
    });
    ("the order of signing keys".to_owned(), thin(signed.collect(), |_| true))
}
