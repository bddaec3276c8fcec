//! What is good once: authorization codes, [device codes](super::devices) and assertions. Getting them,
//! and presenting each a few times, in turn or at two nodes at once.

use super::Workload;
use super::calls::{Caller, key_of, opened};
use super::ledger::{Ledger, Origin};
use crate::cluster::{Browser, Cluster, REDIRECT_URI, Signer};
use crate::history::{Answer, Call, Micros, Session};
use crate::http::Request;
use crate::random::Random;

const MAX_SPENDS: u8 = 4;
/// How many of the newest codes may be presented again.
const RECENT: usize = 6;
/// Half of a code's life. Clocks that only drift cannot use up the other half.
const SURELY_FRESH: Micros = 30_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Authorization,
    Device,
    Assertion,
}

#[derive(Clone)]
pub struct Code {
    kind: Kind,
    pub(super) text: String,
    pub(super) session: Session,
    asked_at: Micros,
    spends: u8,
}

impl Code {
    pub(super) fn new(kind: Kind, text: String, asked_at: Micros, ledger: &mut Ledger) -> Self {
        Self { kind, text, session: ledger.first_of_new_subject(Origin::Code), asked_at, spends: 0 }
    }

    pub(super) fn may_have_expired(&self, cluster: &Cluster) -> bool {
        cluster.has_jumped.get() || cluster.now() - self.asked_at > SURELY_FRESH
    }
}

impl Workload<'_> {
    pub(super) async fn spend_codes(&self, kind: Kind, caller: &mut Caller<'_>, random: &mut Random) -> Answer {
        if random.percent(40)
            && let Some(code) = self.code_to_present(kind, random)
        {
            return caller.spend(&code).await;
        }
        let code = match kind {
            Kind::Authorization => caller.authorize().await,
            Kind::Device => self.connect_device(caller, random).await,
            Kind::Assertion => Ok(self.new_assertion()),
        };
        let mut code = match code {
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

    fn new_assertion(&self) -> Code {
        let code = Code::new(Kind::Assertion, String::new(), self.cluster.now(), &mut self.ledger.borrow_mut());
        Code { text: self.signer.assertion(code.session.subject), ..code }
    }

    fn code_to_present(&self, kind: Kind, random: &mut Random) -> Option<Code> {
        let mut codes = self.codes.borrow_mut();
        let mut of_kind = codes.iter_mut().filter(|code| code.kind == kind);
        let code = of_kind.nth_back(random.below(RECENT)).filter(|code| code.spends < MAX_SPENDS)?;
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
                code = Some(Code::new(Kind::Authorization, text, asked_at, ledger));
                Some(Answer::Done)
            })
            .await;
        code.ok_or(answer)
    }

    async fn spend(&mut self, code: &Code) -> Answer {
        match code.kind {
            Kind::Authorization => self.redeem(code).await,
            Kind::Device => self.poll(code).await,
            Kind::Assertion => self.assert(code).await,
        }
    }

    async fn assert(&mut self, code: &Code) -> Answer {
        let (cluster, call) = (self.workload.cluster, Call::Assert { subject: code.session.subject });
        self.record(call, Signer::token_request(&code.text), |reply, ledger| {
            let says = |words: &str| reply.body.contains(words);
            // One that has expired by the log's time is called used.
            let may_be_for_age = says("used before") || says("has expired") || says("within an hour");
            match reply.status {
                200 => key_of(reply.json()["access_token"].as_str()?, ledger).map(Answer::Issued),
                401 if may_be_for_age && cluster.has_jumped.get() => Some(Answer::Expired),
                401 if says("used before") => Some(Answer::Replay),
                _ => None,
            }
        })
        .await
    }

    async fn redeem(&mut self, code: &Code) -> Answer {
        let Workload { cluster, ledger, .. } = self.workload;
        let body = format!("grant_type=authorization_code&code={}&redirect_uri={REDIRECT_URI}", code.text);
        let request = Request::new("POST", "/oauth/token", &self.basic, &body);
        let spotlight = || {
            let opened = ledger.borrow().sessions_of(code.session.subject);
            opened.into_iter().for_each(|session| ledger.borrow_mut().spotlight(session));
        };
        spotlight();
        let answer = self
            .record(Call::Spend(code.session), request, |reply, ledger| match reply.status {
                200 => opened(code.session, reply, ledger),
                400 if reply.body.contains("already used") => Some(Answer::Replay),
                400 if reply.body.contains("expired") && code.may_have_expired(cluster) => Some(Answer::Expired),
                _ => None,
            })
            .await;
        spotlight();
        answer
    }
}
