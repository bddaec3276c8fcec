//! Users: creating them, and signing them in while they are locked and unlocked.

use serde_json::json;
use tokio::time::sleep;

use super::Workload;
use super::calls::{Caller, opened};
use super::ledger::Origin;
use crate::check::MAX_SESSIONS;
use crate::history::{Answer, Call, Session};
use crate::http::Request;
use crate::random::Random;

const PASSWORD: &str = "password-of-every-user";
const USERS: &str = "/v1/tenants/default/users";
/// Locks and unlocks of one user.
const MAX_TURNS: u8 = 5;
/// A lock that starts within this long of a sign-in lands before, during or just after its password hash.
const RACE_MS: u64 = 50;

/// One whose creation was acknowledged.
pub struct User {
    subject: u32,
    sign_ins: u8,
    turns: u8,
    /// What was last asked for, which may not be so.
    locked: bool,
}

impl Workload<'_> {
    pub(super) async fn sign_in(&self, caller: &mut Caller<'_>, random: &mut Random) -> Answer {
        let Some(session) = self.session_to_sign_in() else { return caller.create_user().await };
        let (races, delay, mut rival) = (random.percent(35), random.millis(0..RACE_MS), self.rival(random));
        let race = async {
            if races {
                sleep(delay).await;
                self.turn_lock(&mut rival, session.subject, random).await;
            }
        };
        tokio::join!(caller.sign_in(session), race).0
    }

    /// Of one of the two newest users, once someone has tried to sign in as them.
    pub(super) async fn turn_locks(&self, caller: &mut Caller<'_>, random: &mut Random) -> Option<Answer> {
        // Locks are kept short, so that most sign-ins succeed.
        let may_lock = random.percent(30);
        let due = |user: &User| (user.sign_ins > 0 && (user.locked || may_lock)).then_some(user.subject);
        let subject = self.users.borrow().iter().nth_back(random.below(2)).and_then(due)?;
        self.turn_lock(caller, subject, random).await
    }

    fn session_to_sign_in(&self) -> Option<Session> {
        let mut users = self.users.borrow_mut();
        let user = users.iter_mut().find(|user| usize::from(user.sign_ins) < MAX_SESSIONS)?;
        user.sign_ins += 1;
        Some(Session { subject: user.subject, slot: user.sign_ins - 1 })
    }

    /// Whether to lock rather than unlock. It is mostly the opposite of the last time.
    fn next_turn(&self, subject: u32, random: &mut Random) -> Option<bool> {
        let mut users = self.users.borrow_mut();
        let user = users.iter_mut().rfind(|user| user.subject == subject).filter(|user| user.turns < MAX_TURNS)?;
        user.turns += 1;
        user.locked ^= random.percent(90);
        Some(user.locked)
    }

    async fn turn_lock(&self, caller: &mut Caller<'_>, subject: u32, random: &mut Random) -> Option<Answer> {
        let lock = self.next_turn(subject, random)?;
        let spotlight = || {
            let sessions = self.ledger.borrow().sessions_of(subject);
            sessions.iter().for_each(|session| self.ledger.borrow_mut().spotlight(*session));
            sessions
        };
        spotlight();
        let answer = caller.set_lock(subject, lock).await;
        // No earlier session refreshes after a lock, nor after the unlock that follows it.
        if let Some(&session) = random.pick(&spotlight()).filter(|_| answer.is_definite()) {
            let latest = self.ledger.borrow().latest(session);
            self.rival(random).refresh(session, latest, None).await;
        }
        Some(answer)
    }
}

impl Caller<'_> {
    async fn create_user(&mut self) -> Answer {
        let Workload { admin, ledger, users, .. } = self.workload;
        let Session { subject, .. } = ledger.borrow_mut().first_of_new_subject(Origin::SignIn);
        let user = json!({ "id": format!("s{subject}"), "email": address(subject), "password": PASSWORD });
        let request = Request::new("POST", USERS, &admin.header, &user.to_string());
        self.record(Call::CreateUser { subject }, request, |reply, _| {
            (reply.status == 201).then(|| {
                users.borrow_mut().push(User { subject, sign_ins: 0, turns: 0, locked: false });
                Answer::Done
            })
        })
        .await
    }

    async fn sign_in(&mut self, session: Session) -> Answer {
        let body = json!({ "identity": address(session.subject), "password": PASSWORD });
        let request = Request::new("POST", "/v1/auth/login", "", &body.to_string());
        self.record(Call::SignIn(session), request, |reply, ledger| match reply.status {
            200 => opened(session, reply, ledger),
            403 if reply.body.contains(r#""code":"locked""#) => Some(Answer::Locked),
            _ => None,
        })
        .await
    }

    async fn set_lock(&mut self, subject: u32, lock: bool) -> Answer {
        let call = if lock { Call::Lock { subject } } else { Call::Unlock { subject } };
        let path = format!("{USERS}/s{subject}/{}", if lock { "lock" } else { "unlock" });
        let request = Request::new("POST", &path, &self.workload.admin.header, "");
        self.record(call, request, |reply, _| match reply.status {
            200 => Some(Answer::Done),
            409 if reply.body.contains("wrong_state") => Some(Answer::AlreadySo),
            _ => None,
        })
        .await
    }
}

fn address(subject: u32) -> String {
    format!("s{subject}@app.test")
}
