//! Doing what a form of the account page asks.
//!
//! A form can come twice: by a double click, or after a reply that was lost. So the write spends the form, and one that
//! finds it spent answers as the first did. Whatever is shown only once is made from the form's seed, and shown again.

use quorate_domain::Timestamp;
use quorate_domain::model::account_change::{Kind, RecoveryCodes};
use quorate_domain::model::change_user::{Change, Plain};
use quorate_domain::model::{AccountChange, NewFactor, User, WithdrawConsent, command, new_factor};
use quorate_raft::Consistency;

use super::view::{devices, id_of};
use super::{AccountPage, AccountRequest, AccountTicket, Sheet, Task, Visit, go_to};
use crate::base::input::{TEXT, given, is_text, require};
use crate::base::random::Seed;
use crate::base::{Call, Error, Secret};
use crate::identity::account::{OtpSetup, name_of_passkey};
use crate::identity::passkeys::RelyingParty;
use crate::identity::{AccountName, OwnPasswordChange};
use crate::oidc::NextStep;
use crate::oidc::browser::Browser;
use crate::oidc::ticket::STALE_FORM;
use crate::state::{Purpose, Reader, SingleUse};
use crate::tokens::{ApiKeyScope, Audience, NewApiKey};

const CODES: &str = "codes";

const SOMEONE_ELSE: Error =
    Error::Denied { code: "other_account", detail: "someone else has signed in since that page was opened" };
const EXPIRED: Error = Error::Denied { code: "expired_form", detail: "that page had been open for too long" };

/// The fields of any of its forms.
#[derive(Debug)]
pub struct AccountForm {
    pub ticket: Secret,
    /// Of a passkey or an API key.
    pub name: String,
    pub current_password: Secret,
    pub password: Secret,
    pub code: Secret,
    /// What the browser's authenticator answered.
    pub credential: Secret,
    pub audience: String,
    pub expires_in: Option<u64>,
}

/// One sending of a form.
struct Submission<'a> {
    browser: &'a Browser,
    visit: &'a Visit,
    task: Task,
    id: &'a str,
    ticket: &'a AccountTicket,
    form: &'a AccountForm,
    /// The same only for the same form with the same entries.
    seed: Seed,
}

impl AccountPage {
    pub async fn submit(
        &self,
        call: &Call,
        browser: &Browser,
        request: &AccountRequest,
        form: &AccountForm,
    ) -> Result<NextStep, Error> {
        let (tenant, visit) = self.arrive(call, browser, request).await?;
        let ((ticket, is_live), task) = self.open_ticket(browser, &form.ticket)?.zip(request.task).ok_or(STALE_FORM)?;
        let visit = match visit {
            Some(visit) if (&visit.person.tenant, &visit.person.subject) != (&ticket.tenant, &ticket.subject) => {
                return self.overview_refusing(browser, &visit, SOMEONE_ELSE).await;
            }
            _ if task == Task::SignOut => return self.sign_out.leave(call, browser, &tenant).await,
            Some(visit) if !is_live => return self.overview_refusing(browser, &visit, EXPIRED).await,
            Some(visit) if visit.is_recent_by(&ticket) => Visit { is_recent: true, ..visit },
            Some(visit) if !task.needs_recent_sign_in() => visit,
            _ => return Ok(go_to(request)),
        };
        let AccountForm { name, password, credential, audience, expires_in, .. } = form;
        let entries = match task {
            // Their codes come from the sheet alone, so other entries must not make them anew.
            Task::AddAuthenticator | Task::RecoveryCodes => CODES.to_owned(),
            _ => {
                format!("{:?}", (task, &request.id, name, password.expose(), credential.expose(), audience, expires_in))
            }
        };
        let seed = ticket.sheet.seed.child(&entries);
        let submission = Submission { browser, visit: &visit, task, id: &request.id, ticket: &ticket, form, seed };
        match self.do_once(call, &submission).await {
            Ok(()) => self.store.peek(|reader| submission.outcome(reader)),
            // The same form again, so that sending it after an unknown outcome is a repeat.
            Err(error) => Ok(self.page(browser, &visit, request, ticket.sheet.clone()).await?.refusing(Some(error))),
        }
    }

    async fn do_once(&self, call: &Call, submission: &Submission<'_>) -> Result<(), Error> {
        let Submission { browser, visit: Visit { person, .. }, task, id, .. } = *submission;
        // These come to the same however often they are done.
        let done = match task {
            Task::EndDevice | Task::EndOtherDevices => {
                let all = self.store.read(Consistency::Default, |reader| devices(reader, browser, person)).await?;
                let chosen = all.into_iter().filter(|it| !it.is_this && (task == Task::EndOtherDevices || it.id == id));
                // An impersonation's end is in the audit only if a command starts with it.
                let (admins, own): (Vec<_>, Vec<_>) = chosen.partition(|device| device.impersonator.is_some());
                let together = own.into_iter().flat_map(|device| device.sessions).collect();
                for ids in admins.into_iter().map(|it| it.sessions).chain([together]).filter(|ids| !ids.is_empty()) {
                    self.sessions.sign_out(call, &ids).await?;
                }
                Ok(())
            }
            Task::WithdrawConsent => {
                let command = command::Kind::WithdrawConsent(WithdrawConsent { client_id: id.to_owned() });
                self.store.act(call, person, "consent", |_| Ok(command.clone())).await.map(drop)
            }
            Task::RevokeApiKey => self.api_keys.revoke(call, ApiKeyScope::InBrowser(person), id).await,
            Task::VerifyAddress => {
                let identity = submission.user()?.profile().email.clone();
                let account = AccountName { tenant: person.tenant.clone(), identity };
                self.mailed_links.mail_verification(call, &account, browser.asker(None), true).await
            }
            _ => self.spend_form(call, submission).await,
        };
        done.or_else(|error| if matches!(error, Error::NotFound(_)) { Ok(()) } else { Err(error) })
    }

    async fn spend_form(&self, call: &Call, submission: &Submission<'_>) -> Result<(), Error> {
        let (person, name) = (&submission.visit.person, name_of(&submission.seed));
        let once = submission.ticket.sheet.single_use(&name);
        let owner = format!("{} {}", person.tenant, person.subject);
        let call = self.store.peek(|reader| once.spent_by(reader, call, &owner))?;
        let Err(error) = self.write(&call, submission).await else { return Ok(()) };
        let is_repeat = self.store.read(Consistency::Default, |reader| once.is_spent(reader)).await;
        (is_repeat == Ok(true)).then_some(()).ok_or(error)
    }

    async fn write(&self, call: &Call, submission: &Submission<'_>) -> Result<(), Error> {
        let (Submission { visit: Visit { person, .. }, form, .. }, user) = (submission, submission.user()?);
        match submission.task {
            Task::Password => {
                let change = OwnPasswordChange {
                    current_password: form.current_password.clone(),
                    password: form.password.clone(),
                };
                self.account.replace_password(call, person, user, &change, |new| own(Kind::Password(new))).await
            }
            Task::CreateApiKey => {
                let (name, audience) = (form.name.trim().to_owned(), given(&form.audience).map(Audience::One));
                let key = NewApiKey {
                    name,
                    audience,
                    expires_in: form.expires_in,
                    user_id: None,
                    client_id: None,
                    scope: None,
                };
                self.api_keys.create_from(call, ApiKeyScope::InBrowser(person), &key, &submission.seed).await.map(drop)
            }
            _ => self
                .account
                .change(call, person, user, |reader, user| submission.change(reader, call, user).map(own))
                .await
                .map(drop),
        }
    }
}

fn name_of(submission: &Seed) -> String {
    hex::encode(submission.bytes::<16>("form"))
}

impl Sheet {
    fn single_use<'a>(&self, name: &'a str) -> SingleUse<'a> {
        SingleUse { name: ["account form", name, ""], expires_at: Timestamp(self.expires_at_ms) }
    }

    pub(super) fn has_made_codes(&self, reader: &Reader<'_>) -> Result<bool, Error> {
        self.single_use(&name_of(&self.seed.child(CODES))).is_spent(reader)
    }
}

impl Submission<'_> {
    fn user(&self) -> Result<&User, Error> {
        self.visit.person.user.as_deref().ok_or(Error::Forbidden("this account is kept elsewhere"))
    }

    fn change(&self, reader: &Reader<'_>, call: &Call, user: &User) -> Result<Kind, Error> {
        let (setup, add) = (OtpSetup(self.ticket.sheet.seed.clone()), |kind| Kind::Add(NewFactor { kind: Some(kind) }));
        Ok(match self.task {
            Task::AddAuthenticator => add(new_factor::Kind::Otp(setup.confirm(reader, user, &self.form.code)?)),
            Task::RemoveAuthenticator => Kind::RemoveOtp(Plain {}),
            Task::RecoveryCodes => Kind::RecoveryCodes(RecoveryCodes { macs: setup.recovery_macs(reader, user)? }),
            Task::AddPasskey => {
                let (party, offer) =
                    RelyingParty::of(reader.settings).zip(self.ticket.offer.as_ref()).ok_or(EXPIRED)?;
                let name = given(self.form.name.trim()).unwrap_or_else(|| name_of_passkey(call));
                require("name", is_text(&name), TEXT)?;
                add(new_factor::Kind::Passkey(party.register(offer, &self.form.credential, name)?))
            }
            Task::RemovePasskey => {
                let passkey =
                    reader.tenant(&user.tenant)?.passkeys_of(&user.id).into_iter().find(|it| id_of(it) == self.id);
                Kind::RemovePasskey(passkey.ok_or(Error::NotFound("passkey"))?.id.clone())
            }
            Task::RequirePasskey => Kind::PasskeyAfterPassword(true),
            Task::WaivePasskey => Kind::PasskeyAfterPassword(false),
            _ => return Err(Error::Internal("a task changes no user")),
        })
    }

    /// Where the browser is to go. What is shown only once has an address too, so that a reload does not lose it.
    fn outcome(&self, reader: &Reader<'_>) -> Result<NextStep, Error> {
        let (overview, sheet) = (AccountRequest::of(&self.visit.person.tenant), self.ticket.sheet.clone());
        let sheet = match self.task {
            Task::AddAuthenticator | Task::RecoveryCodes => sheet,
            Task::CreateApiKey => Sheet { seed: self.seed.clone(), ..sheet },
            task => return Ok(go_to(&AccountRequest { done: Some(task), id: self.id.to_owned(), ..overview })),
        };
        let setup = self.browser.seal(reader, Purpose::ACCOUNT_TICKET, &self.visit.ticket(sheet))?;
        Ok(go_to(&AccountRequest { task: Some(self.task), setup, ..overview }))
    }
}

fn own(kind: Kind) -> Change {
    Change::Account(AccountChange { kind: Some(kind) })
}
