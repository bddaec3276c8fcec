//! A browser that keeps cookies and sends each request to the next node.
//!
//! It follows redirects within the issuer and stops at any other, so it never talks to anything but the cluster.

use std::cell::RefCell;
use std::collections::BTreeMap;

use quorate_harness::{ISSUER, Reply};
use serde_json::json;
use url::{Position, Url};

use super::{App, Form, PASSWORD, Page, Passkey, Site, TokenReply};

const MAX_REDIRECTS: usize = 5;

/// A clone has a copy of the cookies.
#[derive(Clone)]
pub struct Browser<'s> {
    site: &'s Site,
    /// Values by name and path.
    cookies: RefCell<BTreeMap<(String, String), String>>,
}

impl<'s> Browser<'s> {
    pub(super) fn new(site: &'s Site) -> Self {
        Self { site, cookies: RefCell::default() }
    }

    pub async fn open(&self, url: &str) -> Page {
        self.navigate(url.parse().unwrap(), None).await
    }

    /// One request, whose redirect is not followed. With a form it is a POST.
    pub async fn step(&self, url: &str, form: Option<&[(&str, &str)]>) -> Page {
        let url = url.parse().unwrap();
        Page { reply: self.fetch(&url, form).await, url }
    }

    /// Sends the query of `url` as a form.
    pub async fn open_by_post(&self, url: &str) -> Page {
        let mut url = Url::parse(url).unwrap();
        let form: Vec<_> = url.query_pairs().into_owned().collect();
        url.set_query(None);
        let form: Vec<_> = form.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect();
        self.navigate(url, Some(&form)).await
    }

    /// Submits the page's form with its ticket, unless `fields` has another.
    pub async fn submit(&self, page: &Page, fields: &[(&str, &str)]) -> Page {
        self.send(&Form { action: page.action(), ticket: page.input("ticket") }, fields).await
    }

    pub async fn send(&self, form: &Form, fields: &[(&str, &str)]) -> Page {
        let all = BTreeMap::from_iter([("ticket", form.ticket.as_str())].into_iter().chain(fields.iter().copied()));
        self.navigate(form.action.clone(), Some(&Vec::from_iter(all))).await
    }

    /// The account page, for a browser that must sign in to it with a password and nothing else.
    pub async fn enter_account(&self, tenant: &str, identity: &str) -> Page {
        self.enter(&self.account(tenant).await, identity).await
    }

    pub async fn account(&self, tenant: &str) -> Page {
        self.open(&format!("{ISSUER}/account?tenant={tenant}")).await
    }

    /// For a browser that has just signed in.
    pub async fn add_passkey(&self, tenant: &str, passkey: &Passkey) {
        let offer = self.open(&self.account(tenant).await.link("Add a passkey")).await;
        passkey.use_at(self, &offer).await.assert_says("The passkey is added");
    }

    /// Submits the sign-in form with the right password.
    pub async fn enter(&self, form: &Page, identity: &str) -> Page {
        form.assert_asks_for("password");
        self.submit(form, &[("identity", identity), ("password", PASSWORD)]).await
    }

    /// The whole flow, for a browser that must meet the sign-in form and nothing else.
    pub async fn sign_in(&self, app: &App<'_>, identity: &str) -> TokenReply {
        let form = self.open(&app.authorize(json!({}))).await;
        app.redeem(&self.enter(&form, identity).await).await
    }

    /// Whether `prompt=none` gets a code, as against `login_required`.
    pub async fn is_signed_in(&self, app: &App<'_>) -> bool {
        let back = self.open(&app.authorize(json!({ "prompt": "none" }))).await;
        if !back.has_code() {
            assert_eq!(back.error(), "login_required");
        }
        back.has_code()
    }

    async fn navigate(&self, mut url: Url, mut form: Option<&[(&str, &str)]>) -> Page {
        for _ in 0..MAX_REDIRECTS {
            let reply = self.fetch(&url, form.take()).await;
            let page = Page { url, reply };
            match page.location() {
                Some(next) if is_quorate(&next) => url = next,
                _ => return page,
            }
        }
        panic!("too many redirects, the last to {url}");
    }

    async fn fetch(&self, url: &Url, form: Option<&[(&str, &str)]>) -> Reply {
        assert!(is_quorate(url), "{url} is not under the issuer");
        let (node, path) = (self.site.next_node(), &url[Position::BeforePath..Position::AfterQuery]);
        let mut request = form.map_or_else(|| node.get(path), |form| node.post(path).form(form));
        let cookies = self.cookies_for(url.path());
        if !cookies.is_empty() {
            request = request.header("cookie", &cookies);
        }
        let reply = request.header("accept", "text/html").send().await;
        reply.headers.get_all("set-cookie").iter().for_each(|cookie| self.keep(cookie.to_str().unwrap()));
        reply
    }

    fn cookies_for(&self, path: &str) -> String {
        let cookies = self.cookies.borrow();
        let in_scope = cookies.iter().filter(|((_, scope), _)| path.starts_with(scope));
        in_scope.map(|((name, _), value)| format!("{name}={value}")).collect::<Vec<_>>().join("; ")
    }

    fn keep(&self, cookie: &str) {
        let mut parts = cookie.split(';').filter_map(|part| part.trim().split_once('='));
        let (name, value) = parts.next().unwrap();
        let attributes: BTreeMap<_, _> = parts.map(|(name, value)| (name.to_lowercase(), value)).collect();
        let key = (name.to_owned(), attributes.get("path").copied().unwrap_or("/oauth").to_owned());
        if attributes.get("max-age") == Some(&"0") {
            self.cookies.borrow_mut().remove(&key);
        } else {
            self.cookies.borrow_mut().insert(key, value.to_owned());
        }
    }
}

fn is_quorate(url: &Url) -> bool {
    url.origin().ascii_serialization() == ISSUER
}
