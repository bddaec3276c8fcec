//! The model of one signing key: it is published, signs, is retired and is invalidated, in that order.

use std::collections::{BTreeMap, BTreeSet};

use porcupine_rs::Model;

use super::{Steps, thin};
use crate::history::{Answer, Answerer, Call, Event, Key};

#[derive(Clone)]
pub struct Life;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Stage {
    /// No reply names the key that a rotation publishes, so it may or may not exist until it is first listed.
    Unseen,
    Next,
    Active,
    Retired,
    Invalidated,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    Activate,
    Retire,
    /// A rotation with no definite answer.
    MaybeAdvance,
    Invalidate,
    MaybeInvalidate,
    NotRetired,
    Signed,
    Trusted,
    Distrusted,
    Listed,
    Unlisted,
}

/// Makes key 0 active.
static BEGINNING: Event =
    Event { by: Answerer::Node(0), called: -1, returned: -1, call: Call::Rotate, answer: Answer::Done };

impl Model for Life {
    type State = Stage;
    type Op = Step;
    type Metadata = ();

    fn init() -> Stage {
        Stage::Unseen
    }

    fn step(&stage: &Stage, step: &Step) -> (bool, Stage) {
        match (step, stage) {
            (Step::Activate | Step::MaybeAdvance, Stage::Unseen | Stage::Next) => (true, Stage::Active),
            (Step::Retire | Step::MaybeAdvance, Stage::Active) => (true, Stage::Retired),
            (Step::Invalidate | Step::MaybeInvalidate, Stage::Retired) => (true, Stage::Invalidated),
            (Step::Activate | Step::Retire | Step::Invalidate, _) => (false, stage),
            (Step::MaybeAdvance | Step::MaybeInvalidate, _) => (true, stage),
            (Step::NotRetired, _) => (stage != Stage::Retired, stage),
            (Step::Signed, _) => (stage == Stage::Active, stage),
            (Step::Trusted, _) => (matches!(stage, Stage::Active | Stage::Retired), stage),
            (Step::Distrusted, _) => (stage == Stage::Invalidated, stage),
            (Step::Listed, _) => (stage != Stage::Invalidated, stage.max(Stage::Next)),
            (Step::Unlisted, _) => (matches!(stage, Stage::Unseen | Stage::Invalidated), stage),
        }
    }
}

pub fn split(history: &[Event]) -> Vec<(String, Steps<'_, Step>)> {
    let mut lives = BTreeMap::<Key, Steps<'_, Step>>::from([(0, vec![(Step::Activate, &BEGINNING)])]);
    let mut about_every_key = Vec::new();
    for event in history {
        let mut note = |key: Key, step| lives.entry(key).or_default().push((step, event));
        match (event.call, &event.answer) {
            (Call::Delegate(parent), Answer::Issued(key)) => {
                parent.keys().for_each(|key| note(key, Step::Trusted));
                note(*key, Step::Signed);
            }
            (Call::ValidateDerived(chain), Answer::Valid) => chain.keys().for_each(|key| note(key, Step::Trusted)),
            (Call::ValidateDerived(chain) | Call::Delegate(chain), Answer::UnknownKey) => {
                chain.own_key().into_iter().for_each(|key| note(key, Step::Distrusted));
            }
            (_, Answer::Issued(key)) => note(*key, Step::Signed),
            // A holder may share a refusal that it asked for earlier, perhaps before the key was invalidated. For the
            // session that changes nothing, since one that has ended stays so.
            (Call::Validate { .. }, Answer::Revoked) if matches!(event.by, Answerer::Holder(..)) => {}
            (Call::Validate { key, .. }, Answer::Valid | Answer::Revoked) => note(key, Step::Trusted),
            (Call::Validate { key, .. }, Answer::UnknownKey) => note(key, Step::Distrusted),
            (_, Answer::Rotated { active, retired }) => {
                note(*active, Step::Activate);
                note(*retired, Step::Retire);
            }
            (Call::Invalidate(key), Answer::Done) => note(key, Step::Invalidate),
            (Call::Invalidate(key), Answer::NotRetired) => note(key, Step::NotRetired),
            (Call::Invalidate(key), _) => note(key, Step::MaybeInvalidate),
            (_, Answer::Keys(keys)) => {
                keys.iter().for_each(|key| note(*key, Step::Listed));
                about_every_key.push(event);
            }
            (Call::Rotate, _) => about_every_key.push(event),
            _ => {}
        }
    }
    let is_reading = |step| matches!(step, Step::Signed | Step::Trusted | Step::Distrusted | Step::Listed);
    let complete = |(key, steps)| {
        let mut steps = thin(steps, is_reading);
        // Lost rotations are interchangeable, and one key can use only two: the earliest leave it the most choice.
        let lost: BTreeSet<_> = about_every_key.iter().filter(|e| e.call == Call::Rotate).map(|e| e.called).collect();
        let lost: Vec<_> = lost.into_iter().take(2).collect();
        steps.extend(about_every_key.iter().filter_map(|event| match &event.answer {
            Answer::Keys(keys) => (!keys.contains(&key)).then_some((Step::Unlisted, *event)),
            _ => lost.contains(&event.called).then_some((Step::MaybeAdvance, *event)),
        }));
        (format!("key {key}"), steps)
    };
    lives.into_iter().map(complete).collect()
}
