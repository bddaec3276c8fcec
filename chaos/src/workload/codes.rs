//! Authorization codes: getting them, and presenting each a few times, in turn or at two nodes at once.

use super::Workload;
use super::calls::{Caller, opened};
use super::ledger::Origin;
use crate::cluster::{Browser, REDIRECT_URI};
use crate::history::{Answer, Call, Micros, Session};
use crate::http::Request;
use crate::random::Random;

const MAX_SPENDS: u8 = 4;
/// How many of the newest codes may be presented again.
const RECENT: usize = 6;
/// Half of a code's life. Clocks that only drift cannot use up the other half.
const SURELY_FRESH: Micros = 30_000_000;

#[derive(Clone)]
pub struct Code {
    text: String,
    session: Session,
    asked_at: Micros,
    spends: u8,
}

impl Workload<'_> {
    pub(super) async fn spend_codes(&self, caller: &mut Caller<'_>, random: &mut Random) -> Answer {
        if random.percent(40)
            && let Some(code) = self.code_to_present(random)
        {
            return caller.spend(&code).await;
        }
        let mut code = match caller.authorize().await {
            Ok(code) => code,
            Err(answer) => return answer,
        };
        // Some are left for whoever comes next, which is mostly at another node.
        code.spends = random.below(3) as u8;
        self.codes.borrow_mut().push(code.clone());
        match code.spends {
            0 => Answer::Done,
            1 => caller.spend(&code).await,
            _ => {
                let mut rival = self.rival(random);
                tokio::join!(caller.spend(&code), rival.spend(&code)).0
            }
        }
    }

    fn code_to_present(&self, random: &mut Random) -> Option<Code> {
        let mut codes = self.codes.borrow_mut();
        let code = codes.iter_mut().nth_back(random.below(RECENT)).filter(|code| code.spends < MAX_SPENDS)?;
        code.spends += 1;
        Some(code.clone())
    }
}

impl Caller<'_> {
    async fn authorize(&mut self) -> Result<Code, Answer> {
        let (asked_at, mut code) = (self.workload.cluster.now(), None);
        let answer = self
            .record(Call::Authorize, self.workload.browser.authorize(), |reply, ledger| {
                let text = Browser::code_in(reply)?.to_owned();
                code = Some(Code { text, session: ledger.first_of_new_subject(Origin::Code), asked_at, spends: 0 });
                Some(Answer::Done)
            })
            .await;
        code.ok_or(answer)
    }

    async fn spend(&mut self, code: &Code) -> Answer {
        let Workload { cluster, ledger, .. } = self.workload;
        let body = format!("grant_type=authorization_code&code={}&redirect_uri={REDIRECT_URI}", code.text);
        let request = Request::new("POST", "/oauth/token", &self.basic, &body);
        let may_have_expired = || cluster.has_jumped.get() || cluster.now() - code.asked_at > SURELY_FRESH;
        let spotlight = || {
            let opened = ledger.borrow().sessions_of(code.session.subject);
            opened.into_iter().for_each(|session| ledger.borrow_mut().spotlight(session));
        };
        spotlight();
        let answer = self
            .record(Call::Spend(code.session), request, |reply, ledger| match reply.status {
                200 => opened(code.session, reply, ledger),
                400 if reply.body.contains("already used") => Some(Answer::Replay),
                400 if reply.body.contains("expired") && may_have_expired() => Some(Answer::Expired),
                _ => None,
            })
            .await;
        spotlight();
        answer
    }
}
