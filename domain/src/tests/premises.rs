//! No write may take back an answer without outdating something that it rests on.

use proptest::prelude::*;

use super::properties::{History, config};
use super::*;
use crate::{Asker, Decision, Premise, Request, TokenId, premises_of_permission};

#[derive(Debug, Clone, PartialEq)]
enum Question {
    Valid(AccessToken, String),
    Allowed(AccessToken, String, &'static str),
}

/// About each session and some of each client's own tokens, as if each key had signed them.
fn questions(state: &State, now: Timestamp) -> Vec<Question> {
    let expires_at = now.plus_ms(ACCESS_TTL);
    let sessions = state.sessions.from(SessionId::MIN).map(|session| Origin::Session(session.id));
    let own = |client: &Client, byte| Origin::Client(TokenId::new(crate::Incarnation(client.incarnation), [byte; 16]));
    let origins = sessions.chain(state.clients.iter().flat_map(|client| [0, 1].map(|byte| own(client, byte))));
    let mut questions = Vec::new();
    for token in origins.map(|origin| AccessToken { origin, expires_at }) {
        for key in state.key_ring.keys().take(2) {
            questions.push(Question::Valid(token, key.kid.clone()));
            questions.extend(["docs", "ada", "bob"].map(|it| Question::Allowed(token, key.kid.clone(), it)));
        }
    }
    questions
}

/// What the answer rests on, if it is yes. The clock is that of a service which has stood still.
fn answer(state: &State, question: &Question) -> Option<Vec<Premise>> {
    let (view, Question::Valid(token, kid) | Question::Allowed(token, kid, _)) = (View::new(state), question);
    view.check(*token, Timestamp(0), Duration::ZERO).ok()?;
    let mut premises = view.premises_of_validity(*token, kid)?;
    if let Origin::Session(id) = token.origin {
        let SessionDetails { tenant, shares, .. } = view.session(id)?.details();
        state.all_stand(&shares, &tenant).then_some(())?;
    }
    if let Question::Allowed(_, _, resource) = question {
        let Origin::Session(id) = token.origin else { return None };
        let SessionDetails { tenant, subject, .. } = view.session(id)?.details();
        let request = Request::Permission { resource, action: "read", category: None, context: Vec::new() };
        let decision = view.tenant(&tenant)?.decide(Asker::Subject(&subject), &request, Timestamp(0));
        matches!(decision, Decision::Granted(_)).then_some(())?;
        premises.extend(premises_of_permission(&tenant, &subject));
    }
    Some(premises)
}

/// Replays the world's log, keeping every answer until a write outdates it.
fn assert_kept_answers_stay_right(world: &World) {
    let (mut state, mut kept) = (State::default(), Vec::<(Question, Vec<Premise>)>::new());
    for (((command, now), outdated), index) in world.log.iter().zip(&world.outdated).zip(1..) {
        for question in questions(&state, *now) {
            if !kept.iter().any(|(known, _)| *known == question) {
                kept.extend(answer(&state, &question).map(|premises| (question, premises)));
            }
        }
        kept.drain(..kept.len().saturating_sub(200));
        state.apply(command, index, *now).unwrap();
        kept.retain(|(_, own)| matches!(outdated, Outdated::Resting(gone) if !own.iter().any(|it| gone.contains(it))));
        for (question, _) in &kept {
            let command = || Command::decode(command.as_slice()).unwrap().kind;
            assert!(answer(&state, question).is_some(), "{question:?} was kept through {:?}", command());
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 24, ..config() })]

    #[test]
    fn whatever_ends_a_token_outdates_its_answers(acts in properties::acts()) {
        let mut history = History::new();
        acts.iter().for_each(|act| history.play(act));
        assert_kept_answers_stay_right(&history.world);
    }

    #[test]
    fn whatever_ends_a_share_outdates_its_answers(acts in shares::acts()) {
        let mut history = shares::History::new();
        acts.iter().for_each(|act| history.play(act));
        assert_kept_answers_stay_right(&history.world);
    }

    #[test]
    fn whatever_takes_a_right_away_outdates_its_answers(acts in people_properties::acts()) {
        let mut world = World::new();
        for act in acts {
            let _ = people_properties::play(&mut world, act);
        }
        assert_kept_answers_stay_right(&world);
    }
}

#[test]
fn a_revocation_outdates_its_own_session_and_everyday_writes_nothing() {
    let mut world = World::new();
    let (ended, spared) = (world.open("web", "ada").unwrap(), world.open("web", "ada").unwrap());
    world.refresh("web", spared, 0, None).unwrap();
    assert!(world.outdated.iter().rev().take(3).all(|outdated| *outdated == Outdated::NONE));

    world.end(admin(), ended).unwrap();
    assert_eq!(world.outdated.last(), Some(&Outdated::Resting(vec![Premise::Session(ended)])));
}

#[test]
fn a_fenced_write_that_names_nothing_outdates_everything() {
    let mut world = World::new();
    world.add_tenant("acme").unwrap();
    world.suspend("acme", true).unwrap();
    assert_eq!(world.outdated.last(), Some(&Outdated::All));
}

#[test]
fn a_sweep_outdates_the_seconds_that_its_mark_passes() {
    let mut world = World::new();
    world.sweep(1);
    assert_eq!(world.outdated.last(), Some(&Outdated::All), "the first passes too many to name");

    let began = world.now.seconds();
    world.wait(2500);
    world.sweep(1);
    assert_eq!(world.outdated.last(), Some(&Outdated::Resting([began + 1, began + 2].map(Premise::Unswept).into())));
}
