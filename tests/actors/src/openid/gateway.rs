//! A gateway that has Quorate sign browsers in to its application, and one browser's cookies there.

use std::cell::RefCell;
use std::collections::BTreeMap;

use quorate_harness::{Reply, Request};
use serde_json::{Value, json};
use url::{Position, Url};

use super::{Browser, Site, with};

pub const WIKI: &str = "https://wiki.corp.test";

/// A clone has a copy of the cookies, which it sends to every host.
#[derive(Clone)]
pub struct Gateway<'s> {
    site: &'s Site,
    options: String,
    cookies: RefCell<BTreeMap<String, String>>,
}

/// What makes a client that of the application at [`WIKI`].
pub fn behind_gateway(changes: Value) -> Value {
    let redirect = format!("{WIKI}/_quorate/callback");
    with(json!({ "grant_types": ["authorization_code"], "redirect_uris": [redirect] }), changes)
}

impl<'s> Gateway<'s> {
    pub fn new(site: &'s Site, options: &str) -> Self {
        Self { site, options: options.to_owned(), cookies: RefCell::default() }
    }

    /// The same browser, at a gateway with other options.
    pub fn with_options(&self, options: &str) -> Self {
        Self { options: options.to_owned(), ..self.clone() }
    }

    /// The question about a GET of `url`, for the next node.
    pub fn question(&self, url: &str) -> Request {
        let url = Url::parse(url).unwrap();
        let cookies: Vec<_> = self.cookies.borrow().iter().map(|(name, value)| format!("{name}={value}")).collect();
        let request = self.site.next_node().get(&format!("/v1/forward-auth?{}", self.options));
        request
            .header("x-forwarded-proto", url.scheme())
            .header("x-forwarded-host", &url[Position::BeforeHost..Position::AfterPort])
            .header("x-forwarded-uri", &url[Position::BeforePath..])
            .header("cookie", &cookies.join("; "))
    }

    /// A script's request.
    pub async fn fetch(&self, url: &str) -> Reply {
        self.question(url).header("sec-fetch-mode", "cors").send().await
    }

    /// One step of a navigation.
    pub async fn visit(&self, url: &str) -> Reply {
        let reply = self.question(url).header("sec-fetch-mode", "navigate").send().await;
        for cookie in reply.headers.get_all("set-cookie") {
            let (name, value) = cookie.to_str().unwrap().split(';').next().unwrap().split_once('=').unwrap();
            self.cookies.borrow_mut().insert(name.to_owned(), value.to_owned());
        }
        reply
    }

    /// Where a navigation is redirected.
    pub async fn follow(&self, url: &str) -> String {
        let reply = self.visit(url).await;
        reply.expect(303);
        reply.header("location").to_owned()
    }

    /// Goes from `url` as far as the callback, which it returns. It signs in if it is asked to.
    pub async fn set_out(&self, url: &str, browser: &Browser<'_>, identity: &str) -> String {
        let page = browser.open(&self.follow(url).await).await;
        let back = if page.has_code() { page } else { browser.enter(&page, identity).await };
        back.location().unwrap().into()
    }

    /// The whole way there and back.
    pub async fn sign_in(&self, url: &str, browser: &Browser<'_>, identity: &str) {
        let callback = self.set_out(url, browser, identity).await;
        assert_eq!(self.follow(&callback).await, Url::parse(url).unwrap().as_str());
    }
}
