//! Mailing links, and acting on those that are followed.

use quorate_domain::model::User;
use quorate_domain::model::change_user::{Change, Plain};
use quorate_domain::spelling;
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use tokio::task::JoinHandle;
use utoipa::ToSchema;

use super::letters::Letter;
use super::link::{App, MailedLink, reset_removes_factors};
use crate::base::{Call, Error, Secret};
use crate::identity::passwords::Passwords;
use crate::identity::users::{change_of, changed, password_hash, sealed_password};
use crate::infra::{Limit, Mailer, to_the_end};
use crate::state::{Party, Proposal, Reader, Store};
use crate::tenancy::Limits;

#[derive(Debug)]
pub struct AccountName {
    pub tenant: String,
    pub identity: String,
}

/// Who asks for a link. A program has neither of these.
#[derive(Clone, Copy, Default)]
pub(crate) struct Asker<'a> {
    /// What tells their browser from any other, so that its double click sends one mail.
    pub browser: Option<&'a Secret>,
    /// Where the link is to lead on to.
    pub app: Option<&'a App>,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LinkAndPassword {
    /// From the link.
    pub token: Secret,
    pub password: Secret,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct VerifiedEmail {
    pub tenant_id: String,
    pub email: String,
}

/// Mails links, and acts on those that are followed.
#[derive(Clone)]
pub struct MailedLinks {
    store: Store,
    limits: Limits,
    mailer: Mailer,
    passwords: Passwords,
}

impl MailedLinks {
    pub(crate) fn new(store: &Store, limits: &Limits, mailer: &Mailer, passwords: &Passwords) -> Self {
        Self { store: store.clone(), limits: limits.clone(), mailer: mailer.clone(), passwords: passwords.clone() }
    }

    /// The answer is the same whether or not there is such a user.
    pub async fn request_password_reset(&self, call: &Call, account: &AccountName) -> Result<(), Error> {
        self.mail_link(call, account, MailedLink::Reset, Asker::default()).await.map(drop)
    }

    pub async fn request_verification(&self, call: &Call, account: &AccountName) -> Result<(), Error> {
        self.mail_link(call, account, MailedLink::Verify, Asker::default()).await.map(drop)
    }

    /// Ends all of the user's sessions.
    pub async fn reset_password(&self, call: &Call, reset: &LinkAndPassword) -> Result<(), Error> {
        self.limits.limit_address(call, Limit::Callback).await?;
        let tenant = |reader: &Reader<'_>| Ok(MailedLink::Reset.user(reader, &reset.token)?.tenant.clone());
        let tenant = self.store.read(Consistency::Default, tenant).await?;
        let hash = self.passwords.hash_new(Party::Tenant(&tenant), &reset.password).await?;
        let (links, call, token) = (self.clone(), call.clone(), reset.token.clone());
        to_the_end(async move {
            let followed = links.follow_link(&call, MailedLink::Reset, &token, |reader, user| {
                Ok((Change::ResetPassword(sealed_password(reader, user, &hash)?), reset_removes_factors(reader, user)))
            });
            if let (user, true) = followed.await? {
                let mail = links.store.peek(|reader| Letter::factors_removed(reader, &user).to(reader, &user))?;
                drop(links.mailer.send_mail(&call, mail));
            }
            Ok(())
        })
        .await
    }

    pub async fn verify_email(&self, call: &Call, token: &Secret) -> Result<VerifiedEmail, Error> {
        self.limits.limit_address(call, Limit::Callback).await?;
        self.verify(call, MailedLink::Verify, token).await
    }

    pub async fn confirm_email(&self, call: &Call, given: &LinkAndPassword) -> Result<VerifiedEmail, Error> {
        self.limits.limit_address(call, Limit::Callback).await?;
        if !self.has_password(call, given, |reader| MailedLink::Confirm.user(reader, &given.token)).await? {
            return Err(Error::InvalidProof("the password is wrong; if you did not register, reset it instead"));
        }
        self.verify(call, MailedLink::Confirm, &given.token).await
    }

    /// Whether a reset link has been spent on this very password, as by the first of two clicks.
    pub(crate) async fn has_reset(&self, call: &Call, given: &LinkAndPassword) -> Result<bool, Error> {
        let checked = self.has_password(call, given, |reader| {
            let link = MailedLink::Reset.open(reader, &given.token)?;
            (link.is_spent && !link.has_expired).then_some(link.user).ok_or(Error::InvalidLink)
        });
        checked.await.or_else(|error| if error == Error::InvalidLink { Ok(false) } else { Err(error) })
    }

    /// Returns the sending, if there is someone to write to.
    pub(crate) async fn mail_link(
        &self,
        call: &Call,
        account: &AccountName,
        link: MailedLink,
        Asker { browser, app }: Asker<'_>,
    ) -> Result<Option<JoinHandle<bool>>, Error> {
        self.limits.limit_address(call, Limit::SignInFromAddress).await?;
        // Counted apart from sign-ins, so that asking for mail cannot keep a user out.
        let name = format!("mail {}", spelling(&account.identity));
        self.limits.limit_account(call, Limit::SignInToAccount, &account.tenant, &name).await?;
        self.mailer.require_mail()?;
        let app = app.filter(|_| self.store.is_upgraded());
        // Always the barrier, so that an unknown name takes no longer.
        let mail = self.store.read(Consistency::Quorum, |reader| {
            let Some(tenant) = reader.view.tenant(&account.tenant).filter(|tenant| !tenant.suspended) else {
                return Ok(None);
            };
            let user =
                tenant.user_named(&account.identity).filter(|user| !user.locked && !user.profile().email.is_empty());
            user.and_then(|user| Some(link.suited_to(tenant, user)?.mail(reader, user, app))).transpose()
        });
        Ok(mail.await?.map(|mail| self.mailer.send_mail_for(call, mail, browser)))
    }

    /// Only the account's owner may learn that the mail did not go out, since that says that there was one.
    pub(crate) async fn mail_verification(
        &self,
        call: &Call,
        account: &AccountName,
        asker: Asker<'_>,
        is_owner: bool,
    ) -> Result<(), Error> {
        let sending = self.mail_link(call, account, MailedLink::Verify, asker).await?;
        let Some(sending) = sending.filter(|_| is_owner) else { return Ok(()) };
        let failed = || Error::conflict("mail_not_sent", "the mail could not be sent; try again in a few minutes");
        sending.await.unwrap_or(false).then_some(()).ok_or_else(failed)
    }

    /// It counts as a try at signing in.
    async fn has_password(
        &self,
        call: &Call,
        given: &LinkAndPassword,
        whose: impl for<'a> Fn(&Reader<'a>) -> Result<&'a User, Error> + Sync,
    ) -> Result<bool, Error> {
        let found = self.store.read(Consistency::Default, |reader| {
            let user = whose(reader)?;
            Ok((user.clone(), password_hash(reader, user)?))
        });
        let (user, hash) = found.await?;
        self.limits.limit_user(call, &user).await?;
        self.passwords.verify(Party::Tenant(&user.tenant), given.password.clone(), hash).await
    }

    async fn verify(&self, call: &Call, link: MailedLink, token: &Secret) -> Result<VerifiedEmail, Error> {
        let (user, ()) = self.follow_link(call, link, token, |_, _| Ok((Change::VerifyEmail(Plain {}), ()))).await?;
        Ok(VerifiedEmail { email: user.profile().email.clone(), tenant_id: user.tenant })
    }

    async fn follow_link<T: Send>(
        &self,
        call: &Call,
        link: MailedLink,
        token: &Secret,
        make: impl Fn(&Reader<'_>, &User) -> Result<(Change, T), Error> + Sync,
    ) -> Result<(User, T), Error> {
        let written = self.store.write(call, |reader| {
            let user = link.user(reader, token)?;
            let (change, keep) = make(reader, user)?;
            Ok(Proposal { caller: None, command: change_of(user, change), keep })
        });
        let (ruling, kept) = written.await?;
        Ok((changed(ruling.map_err(|refused| Error::refused(refused, "user"))?)?, kept))
    }
}
