//! Opening a session for a person who has been checked, once their second factor is.

use std::sync::Arc;

use quorate_domain::model::{OpenSession, SessionDetails, SessionKind, command};
use quorate_domain::{Salt, SessionId};
use quorate_raft::{Consistency, Priority};

use super::admit::{Admitted, Attempt, RECHECK, SecondStep, admit};
use super::check::{Checked, Proof};
use super::log::SignInLog;
use super::{Delivery, Terms};
use crate::base::time::millis;
use crate::base::{Call, Class, Error, Secret, random};
use crate::infra::Throttle;
use crate::state::store::count;
use crate::state::{Party, Proposal, Reader, Store};
use crate::tokens::issue::choose_audience;
use crate::tokens::{Signer, Tokens};

/// For how long a form that is sent again gets the session that it opened the first time.
pub(crate) const REPEATS_WITHIN_MS: u64 = 60_000;

/// The last step of a sign-in.
#[derive(Clone)]
pub(crate) struct SessionOpener {
    store: Store,
    signer: Signer,
    sign_in_log: SignInLog,
    throttle: Arc<Throttle>,
}

impl SessionOpener {
    pub fn new(store: &Store, signer: &Signer, sign_in_log: &SignInLog) -> Self {
        Self {
            store: store.clone(),
            signer: signer.clone(),
            sign_in_log: sign_in_log.clone(),
            throttle: Arc::default(),
        }
    }

    pub(super) async fn open_login(
        &self,
        call: &Call,
        checked: &Checked,
        otp: Option<&Secret>,
        terms: &Terms,
    ) -> Result<Tokens, Error> {
        let (code, id) = (otp.cloned().map(SecondStep::Code), SessionId(random::bytes()?));
        let attempt = Attempt { checked, second_step: code.as_ref(), wants_second_factor: false };
        let opening = self.propose(call, attempt, |reader, Admitted { client, details, proofs }| {
            let details = SessionDetails {
                kind: SessionKind::Login.into(),
                audience: choose_audience(reader, &client, &[])?,
                scope: client.scopes.join(" "),
                in_cookies: !matches!(terms.delivery, Delivery::Body),
                strict_refresh: terms.strict_refresh,
                refreshes_by_access_token: terms.refresh_by_access_token,
                email_as_subject: terms.email_and_role,
                names_role: terms.email_and_role,
                ..details
            };
            let (command, tokens) = self.signer.opening(reader, client, id, details, reader.settings.session_ttl)?;
            Ok((OpenSession { second_factor: proofs.second_factor, rehashed: proofs.rehashed, ..command }, tokens))
        });
        self.attempt(call, attempt, id, opening).await
    }

    /// Returns what the session's cookie is made from. `id` must follow from all that the form sent, so that a second
    /// click finds the session of the first, and spends nothing.
    pub async fn open_browser_session(
        &self,
        call: &Call,
        attempt: Attempt<'_>,
        id: SessionId,
        browser: Vec<u8>,
    ) -> Result<(SessionId, Salt), Error> {
        let repeated = |reader: &Reader<'_>| {
            let person = reader.view.person(id, reader.now).filter(|person| person.subject == attempt.checked.subject);
            let session = person.and_then(|_| reader.view.session(id));
            session.filter(|it| reader.now < it.created_at.plus_ms(REPEATS_WITHIN_MS)).map(|it| (id, it.salt))
        };
        let is_taken = self.store.peek(|reader| reader.view.session(id).is_some() && repeated(reader).is_none());
        let id = if is_taken { SessionId(random::bytes()?) } else { id };
        let opening = self.propose(call, attempt, |reader, Admitted { details, proofs, .. }| {
            if reader.view.session(id).is_some() {
                return Err(RECHECK);
            }
            let (salt, ttl_ms) = (Salt(random::bytes()?), millis(reader.settings.browser_session_ttl));
            let command = OpenSession {
                id: id.0.to_vec(),
                salt: salt.0.to_vec(),
                details: Some(SessionDetails {
                    kind: SessionKind::Browser.into(),
                    browser: browser.clone(),
                    ..details
                }),
                refresh_ttl_ms: ttl_ms,
                session_ttl_ms: ttl_ms,
                max_sessions: reader.settings.max_sessions_per_subject,
                session_quota: reader.settings.quotas.sessions,
                ..proofs
            };
            Ok((command, (id, salt)))
        });
        let opening = async {
            let error = match opening.await {
                Err(error) if error.class() != Class::Unavailable => error,
                opened => return opened,
            };
            self.store.read(Consistency::Default, |reader| Ok(repeated(reader))).await?.ok_or(error)
        };
        self.attempt(call, attempt, id, opening).await
    }

    /// Throttles and records `opening`.
    async fn attempt<T>(
        &self,
        call: &Call,
        Attempt { checked, second_step, .. }: Attempt<'_>,
        id: SessionId,
        opening: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let (tenant, subject, correlation_id) = (&checked.tenant, &checked.subject, &call.correlation_id);
        // Whoever has the password could otherwise go on guessing at codes for days.
        let is_guess =
            matches!(second_step, Some(SecondStep::Code(_))) && self.store.settings().rate_limits.limits_accounts();
        let account = format!("code of {tenant}/{subject}");
        let guess =
            is_guess.then(|| self.throttle.begin(self.store.instant(), &account, call.address, false)).transpose()?;
        let opened = opening.await;
        self.sign_in_log.record(call, tenant, checked.proof.source(), Some(subject), opened.as_ref().err());
        let kept = opened?;
        guess.into_iter().for_each(|guess| guess.succeeded());
        tracing::info!(session_id = %id, tenant, subject, correlation_id, "signed in");
        Ok(kept)
    }

    async fn propose<T: Send>(
        &self,
        call: &Call,
        attempt: Attempt<'_>,
        finish: impl Fn(&Reader<'_>, Admitted<'_>) -> Result<(OpenSession, T), Error> + Sync,
    ) -> Result<T, Error> {
        let call = &match (&attempt.checked.proof, attempt.second_step) {
            // A challenge is sealed together with the first factor before it, so spending that is enough.
            (Proof::Passkey(proof), _) | (_, Some(SecondStep::Passkey(proof))) if call.once.is_none() => {
                self.store.peek(|reader| proof.spent_by(reader, call))?
            }
            _ => call.clone(),
        };
        let claim = Party::Tenant(&attempt.checked.tenant).claim(Priority::Low, self.store.settings());
        let written = self.store.write_signed(call, claim, |reader| {
            let admitted = admit(reader, call, attempt)?;
            let caller = admitted.client.caller();
            let (command, keep) = finish(reader, admitted)?;
            Ok(Proposal { caller, command: command::Kind::OpenSession(command), keep })
        });
        let (ruling, kept) = written.await?;
        count(ruling, "user").map(|_| kept)
    }
}
