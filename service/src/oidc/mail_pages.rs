//! The pages that ask for a mailed link, and those that the link opens.
//!
//! Each leads on. A request that was under way waits in the browser's cookie, since only that browser can finish it. For
//! any other, the link names the application.

use quorate_domain::DEFAULT_TENANT;
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};

use super::browser::Browser;
use super::request::{AuthorizationRequest, RESUME};
use super::ticket::{Stage, Ticket};
use super::{AskForLinkPage, CodeFlow, LinkPage, News, NextStep, Screen, Way};
use crate::base::urls::encode;
use crate::base::{Call, Error, Secret};
use crate::identity::sign_in::reset_removes_factors;
use crate::identity::{AccountName, App, LinkAndPassword, MailedLink, MailedLinks};
use crate::infra::Limit;
use crate::state::{Purpose, Reader, Store};
use crate::tenancy::Limits;

/// The address of a page that asks for a link.
#[derive(Debug, Clone)]
pub struct LinkRequest {
    pub is_reset: bool,
    pub tenant: Option<String>,
    /// The request that the person has left for this.
    pub resume: Secret,
    /// Whether its form has been sent, so that the page is to say so.
    pub is_sent: bool,
}

/// What the page of a link sends.
#[derive(Debug)]
pub struct LinkForm {
    pub token: Secret,
    pub password: Secret,
    /// What the page said. After the first of two clicks nothing else does.
    pub removes_factors: bool,
}

/// What a link is about, whether or not it still works.
struct Found {
    tenant: String,
    email: String,
    works: bool,
    is_verified: bool,
    removes_factors: bool,
    has_passkeys: bool,
    app: Option<App>,
}

/// Stands in for a reset link in the address of the page that says what the link did.
#[derive(Serialize, Deserialize)]
struct Receipt {
    tenant: String,
    app: Option<App>,
    removed_factors: bool,
    has_passkeys: bool,
}

/// Shows the pages around a mailed link.
#[derive(Clone)]
pub struct MailPages {
    store: Store,
    limits: Limits,
    links: MailedLinks,
    code_flow: CodeFlow,
}

impl MailPages {
    pub(crate) fn new(store: &Store, limits: &Limits, links: &MailedLinks, code_flow: &CodeFlow) -> Self {
        Self { store: store.clone(), limits: limits.clone(), links: links.clone(), code_flow: code_flow.clone() }
    }

    /// It reads nothing that could be out of date, so it asks nothing of the cluster.
    pub fn ask(&self, browser: &Browser, asked: &LinkRequest) -> Result<NextStep, Error> {
        self.store.peek(|reader| {
            let tenant = asked.tenant(reader, browser)?;
            let back = way_on(reader, browser, &tenant, asked.left(reader, browser, &tenant)?, None)?;
            let (is_reset, query) = (asked.is_reset, asked.query(&tenant));
            let screen = match asked.is_sent {
                true => Screen::Notice {
                    news: News::Mailed { is_reset },
                    ways: vec![back, Way::NewLink { is_reset, query }],
                },
                false => Screen::AskForLink(AskForLinkPage { is_reset, tenant: tenant.clone(), query, back }),
            };
            Ok(screen.of(reader, &tenant))
        })
    }

    /// The page is the same whether or not there is such a user.
    pub async fn send(
        &self,
        call: &Call,
        browser: &Browser,
        asked: &LinkRequest,
        identity: String,
    ) -> Result<NextStep, Error> {
        let (tenant, left, app) = self.store.peek(|reader| {
            let tenant = asked.tenant(reader, browser)?;
            let left = asked.left(reader, browser, &tenant)?;
            let app = left.as_ref().and_then(|request| request.check(reader).ok()?.ok()?.app());
            Ok::<_, Error>((tenant, left, app))
        })?;
        let (kind, page) = if asked.is_reset { (MailedLink::Reset, "forgot") } else { (MailedLink::Verify, "resend") };
        let (query, account) = (asked.query(&tenant), AccountName { tenant, identity });
        if let Err(error) = self.links.mail_link(call, &account, kind, browser.asker(app.as_ref())).await {
            return Ok(self.ask(browser, asked)?.refusing(Some(error)));
        }
        // A member of release 1 would show the form again at that address.
        let step = match self.store.is_upgraded() {
            true => Screen::Go(Secret::new(format!("account/{page}?{query}&sent=1"))).into(),
            false => {
                self.ask(browser, &LinkRequest { tenant: Some(account.tenant), is_sent: true, ..asked.clone() })?
            }
        };
        let parked = self.store.peek(|reader| left.map(|it| browser.ticket(reader, &it, Stage::Link)).transpose())?;
        Ok(step.setting(parked.map(|sealed| browser.park(&sealed))))
    }

    /// It spends nothing, so a mail scanner can do this first.
    pub async fn open(
        &self,
        call: &Call,
        browser: &Browser,
        kind: MailedLink,
        token: &Secret,
    ) -> Result<NextStep, Error> {
        self.limits.limit_address(call, Limit::Callback).await?;
        let receipt = |reader: &Reader<'_>| reader.data_key().ok()?.unwrap(Purpose::RESET_RECEIPT, "", token.expose());
        if let Some(receipt) = self.store.peek(receipt) {
            return self.tell_of_reset(browser, receipt);
        }
        match self.find(kind, token).await? {
            Some(found) if found.works => Ok(self.form(kind, token, found)),
            Some(found) if kind != MailedLink::Reset && found.is_verified => {
                self.tell(browser, &found.tenant, found.app, News::Verified)
            }
            found => self.spent(browser, kind, found),
        }
    }

    /// A second click finds the link spent, and is told of the success of the first.
    pub async fn follow(
        &self,
        call: &Call,
        browser: &Browser,
        kind: MailedLink,
        form: LinkForm,
    ) -> Result<NextStep, Error> {
        let given = LinkAndPassword { token: form.token, password: form.password };
        let followed = match kind {
            MailedLink::Verify => self.links.verify_email(call, &given.token).await.map(drop),
            MailedLink::Confirm => self.links.confirm_email(call, &given).await.map(drop),
            MailedLink::Reset => self.links.reset_password(call, &given).await,
        };
        let Some(found) = self.find(kind, &given.token).await? else { return self.spent(browser, kind, None) };
        let is_done = match followed {
            Ok(()) => true,
            Err(Error::InvalidLink) if kind == MailedLink::Reset => self.links.has_reset(call, &given).await?,
            Err(Error::InvalidLink) => found.is_verified,
            Err(error) => return Ok(self.form(kind, &given.token, found).refusing(Some(error))),
        };
        if !is_done {
            return self.spent(browser, kind, Some(found));
        }
        if kind == MailedLink::Reset {
            let Found { tenant, app, has_passkeys, .. } = found;
            let receipt = Receipt { tenant, app, removed_factors: form.removes_factors, has_passkeys };
            if !self.store.is_upgraded() {
                return self.tell_of_reset(browser, receipt);
            }
            let sealed = self.store.peek(|reader| reader.data_key()?.wrap(Purpose::RESET_RECEIPT, "", &receipt))?;
            return Ok(Screen::Go(Secret::new(format!("account/reset?token={}", sealed.expose()))).into());
        }
        // They have just typed their password, and need not again.
        match self.store.peek(|reader| parked(reader, browser, &found.tenant)).filter(|_| kind == MailedLink::Confirm) {
            Some(request) => {
                let form = Secret::new(format!("{} {}", given.token.expose(), browser.binding().expose()));
                self.code_flow.try_password(call, browser, &request, &form, found.email, given.password).await
            }
            None => self.tell(browser, &found.tenant, found.app, News::Verified),
        }
    }

    async fn find(&self, kind: MailedLink, token: &Secret) -> Result<Option<Found>, Error> {
        let found = self.store.read(Consistency::Default, |reader| {
            let link = kind.open(reader, token)?;
            let (user, tenant) = (link.user, reader.tenant(&link.user.tenant)?);
            Ok(Found {
                tenant: user.tenant.clone(),
                email: user.profile().email.clone(),
                works: !link.is_spent && !link.has_expired,
                is_verified: user.profile().email_verified,
                removes_factors: kind == MailedLink::Reset && reset_removes_factors(reader, user),
                has_passkeys: !tenant.passkeys_of(&user.id).is_empty(),
                app: link.app,
            })
        });
        found.await.map(Some).or_else(|error| if error == Error::InvalidLink { Ok(None) } else { Err(error) })
    }

    fn form(
        &self,
        kind: MailedLink,
        token: &Secret,
        Found { tenant, email, works, removes_factors, .. }: Found,
    ) -> NextStep {
        // Whoever holds an old link is not to learn the user's new address.
        let email = if works { email } else { String::new() };
        let page = LinkPage { kind, token: token.clone(), email, removes_factors, reset: new_link(&tenant, true) };
        self.store.peek(|reader| Screen::Link(page).of(reader, &tenant))
    }

    fn tell_of_reset(&self, browser: &Browser, receipt: Receipt) -> Result<NextStep, Error> {
        let Receipt { tenant, app, removed_factors, has_passkeys } = receipt;
        self.tell(browser, &tenant, app, News::PasswordChanged { removed_factors, has_passkeys })
    }

    fn tell(&self, browser: &Browser, tenant: &str, app: Option<App>, news: News) -> Result<NextStep, Error> {
        self.store.peek(|reader| {
            let ways = vec![way_on(reader, browser, tenant, parked(reader, browser, tenant), app)?];
            Ok(Screen::Notice { news, ways }.of(reader, tenant))
        })
    }

    /// Of a link that cannot be read, only the browser may know the tenant.
    fn spent(&self, browser: &Browser, kind: MailedLink, found: Option<Found>) -> Result<NextStep, Error> {
        self.store.peek(|reader| {
            let (tenant, app) = match found {
                Some(Found { tenant, app, .. }) => (tenant, app),
                None => (usual_tenant(reader, browser)?, None),
            };
            let on = way_on(reader, browser, &tenant, parked(reader, browser, &tenant), app)?;
            let ways = vec![new_link(&tenant, kind == MailedLink::Reset), on];
            Ok(Screen::Notice { news: News::SpentLink, ways }.of(reader, &tenant).refusing(Some(Error::InvalidLink)))
        })
    }
}

impl LinkRequest {
    fn tenant(&self, reader: &Reader<'_>, browser: &Browser) -> Result<String, Error> {
        self.tenant.clone().map_or_else(|| usual_tenant(reader, browser), Ok)
    }

    fn query(&self, tenant: &str) -> String {
        let resume = Some((RESUME, self.resume.expose())).filter(|(_, sealed)| !sealed.is_empty());
        encode([("tenant", tenant)].into_iter().chain(resume))
    }

    fn left(
        &self,
        reader: &Reader<'_>,
        browser: &Browser,
        tenant: &str,
    ) -> Result<Option<AuthorizationRequest>, Error> {
        let named = browser.open_any(reader, Purpose::SIGN_IN_TICKET, self.resume.expose())?;
        Ok(named.map(|(Ticket { request, .. }, _)| request.by_password()).or_else(|| parked(reader, browser, tenant)))
    }
}

/// For a page whose address names none.
pub(super) fn usual_tenant(reader: &Reader<'_>, browser: &Browser) -> Result<String, Error> {
    Ok(browser.known_tenants(reader)?.into_iter().next().unwrap_or_else(|| DEFAULT_TENANT.to_owned()))
}

/// The latest request of this tenant's that waits for a mailed link. If the browser has signed in since, that request is
/// over, and its application would not know it again.
fn parked(reader: &Reader<'_>, browser: &Browser, tenant: &str) -> Option<AuthorizationRequest> {
    let mut waiting =
        browser.parked().filter_map(|sealed| match browser.open_any(reader, Purpose::SIGN_IN_TICKET, sealed) {
            Ok(Some((Ticket { request, stage: Stage::Link }, true))) => Some(request),
            _ => None,
        });
    let request = waiting.find(|request| matches!(request.check(reader), Ok(Ok(it)) if it.tenant == tenant));
    request.filter(|_| browser.person(reader, tenant).is_none())
}

fn way_on(
    reader: &Reader<'_>,
    browser: &Browser,
    tenant: &str,
    request: Option<AuthorizationRequest>,
    app: Option<App>,
) -> Result<Way, Error> {
    Ok(match (request, app) {
        (Some(request), _) => Way::Continue(browser.link(reader, &request)?),
        (None, Some(app)) => Way::App(app),
        (None, None) => Way::Account(tenant.to_owned()),
    })
}

fn new_link(tenant: &str, is_reset: bool) -> Way {
    Way::NewLink { is_reset, query: encode([("tenant", tenant)].into_iter()) }
}
