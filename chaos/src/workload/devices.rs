//! The device flow: a device starts it, the browser approves, and the device polls before, during and after that.

use super::Workload;
use super::calls::{Caller, opened};
use super::codes::{Code, Kind};
use crate::cluster::{Browser, DEVICE_GRANT};
use crate::history::{Answer, Call};
use crate::http::Request;
use crate::random::Random;

impl Workload<'_> {
    /// Gives the code once its approval has been asked for, whatever came of that.
    pub(super) async fn connect_device(&self, device: &mut Caller<'_>, random: &mut Random) -> Result<Code, Answer> {
        let (code, user_code) = device.start_device().await?;
        let mut browser = self.rival(random);
        if random.percent(30) {
            device.poll(&code).await;
        }
        let ticket = browser.enter_user_code(&code, &user_code).await?;
        if random.percent(30) {
            tokio::join!(browser.approve(&code, &ticket), device.poll(&code));
        } else {
            browser.approve(&code, &ticket).await;
        }
        Ok(code)
    }
}

impl Caller<'_> {
    /// With the user code.
    async fn start_device(&mut self) -> Result<(Code, String), Answer> {
        let (asked_at, mut started) = (self.workload.cluster.now(), None);
        let request = Request::new("POST", "/oauth/device_authorization", &self.basic, "scope=openid");
        let answer = self
            .record(Call::StartDevice, request, |reply, ledger| {
                let body = reply.json();
                let code = Code::new(Kind::Device, body["device_code"].as_str()?.to_owned(), asked_at, ledger);
                started = Some((code, body["user_code"].as_str()?.to_owned()));
                Some(Answer::Done)
            })
            .await;
        started.ok_or(answer)
    }

    /// Gives the ticket of the consent page.
    async fn enter_user_code(&mut self, code: &Code, user_code: &str) -> Result<String, Answer> {
        let (Workload { cluster, browser, .. }, mut ticket) = (self.workload, None);
        let answer = self
            .record(Call::EnterUserCode, browser.enter_user_code(user_code), |reply, _| match reply.status {
                200 => {
                    ticket = Some(Browser::ticket_in(reply)?.to_owned());
                    Some(Answer::Done)
                }
                // An attempt counts as a wrong guess for as long as it is under way.
                429 => Some(Answer::Limited),
                _ => (reply.body.contains("has expired") && code.may_have_expired(cluster)).then_some(Answer::Expired),
            })
            .await;
        ticket.ok_or(answer)
    }

    async fn approve(&mut self, code: &Code, ticket: &str) -> Answer {
        let Workload { cluster, browser, .. } = self.workload;
        self.record(Call::ApproveDevice(code.session), browser.consent(ticket), |reply, _| match reply.status {
            200 => reply.body.contains("Device connected").then_some(Answer::Done),
            _ => (reply.body.contains("has expired") && code.may_have_expired(cluster)).then_some(Answer::Expired),
        })
        .await
    }

    pub(super) async fn poll(&mut self, code: &Code) -> Answer {
        let Workload { cluster, ledger, .. } = self.workload;
        let body = format!("grant_type={DEVICE_GRANT}&device_code={}", code.text);
        let request = Request::new("POST", "/oauth/token", &self.basic, &body);
        let answer = self
            .record(Call::Poll(code.session), request, |reply, ledger| match reply.json()["error"].as_str() {
                None if reply.status == 200 => opened(code.session, reply, ledger),
                Some("authorization_pending" | "slow_down") => Some(Answer::Pending),
                Some("invalid_grant") if reply.body.contains("has been used") => Some(Answer::Replay),
                Some("expired_token") if code.may_have_expired(cluster) => Some(Answer::Expired),
                _ => None,
            })
            .await;
        // A second use must leave the session alone.
        if answer == Answer::Replay && !ledger.borrow().sessions_of(code.session.subject).is_empty() {
            ledger.borrow_mut().spotlight(code.session);
        }
        answer
    }
}
