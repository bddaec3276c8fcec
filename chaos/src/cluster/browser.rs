//! A browser that has been through the sign-in page once, and so gets codes at no cost of a password hash.

use std::io;

use serde_json::json;

use super::admin::{CALL_TIMEOUT, late};
use super::{Admin, CLIENT_ID, Cluster, PATIENCE, until};
use crate::http::{Client, Reply, Request};

/// Redirects are read, and never followed.
pub const REDIRECT_URI: &str = "https://app.test/cb";
const USERNAME: &str = "browser";
const PASSWORD: &str = "password-of-the-browser";

#[derive(Default)]
pub struct Browser {
    cookies: Vec<String>,
}

impl Browser {
    /// Creates a user, and signs in as them.
    pub async fn sign_in(cluster: &Cluster, admin: &Admin) -> io::Result<Self> {
        let node = &cluster.nodes[0];
        let user = json!({ "email": "browser@app.test", "username": USERNAME, "password": PASSWORD });
        let signed_in = async || {
            let created = admin.call(node, "POST", "/v1/tenants/default/users", &user).await?;
            matches!(created.status, 201 | 409).then_some(())?;
            let (mut browser, mut client) = (Self::default(), Client::new(node.address, CALL_TIMEOUT));
            let page = client.send(&browser.authorize()).await.ok()?;
            browser.keep_cookies(&page);
            let ticket = Self::ticket_in(&page)?;
            let form = format!("ticket={ticket}&identity={USERNAME}&password={PASSWORD}");
            let reply = client.send(&Request::new("POST", "/oauth/sign-in", &browser.header(), &form)).await.ok()?;
            browser.keep_cookies(&reply);
            Self::code_in(&client.send(&browser.authorize()).await.ok()?).map(|_| browser)
        };
        until(PATIENCE, signed_in).await.ok_or(late("signing the browser in"))
    }

    pub fn authorize(&self) -> Request {
        let query = format!("response_type=code&client_id={CLIENT_ID}&redirect_uri={REDIRECT_URI}&scope=openid");
        Request::new("GET", &format!("/oauth/authorize?{query}"), &self.header(), "")
    }

    /// Still percent-encoded, as a form needs it.
    pub fn code_in(reply: &Reply) -> Option<&str> {
        let query = reply.headers("location").next()?.strip_prefix(REDIRECT_URI)?;
        query.split(['?', '&']).find_map(|parameter| parameter.strip_prefix("code="))
    }

    pub fn enter_user_code(&self, user_code: &str) -> Request {
        Request::new("GET", &format!("/oauth/device?user_code={user_code}"), &self.header(), "")
    }

    pub fn consent(&self, ticket: &str) -> Request {
        Request::new("POST", "/oauth/consent", &self.header(), &format!("ticket={ticket}&decision=allow"))
    }

    pub fn ticket_in(page: &Reply) -> Option<&str> {
        quoted(page.body.split_once(r#"name="ticket""#)?.1, "value")
    }

    fn header(&self) -> String {
        if self.cookies.is_empty() { String::new() } else { format!("cookie: {}\r\n", self.cookies.join("; ")) }
    }

    fn keep_cookies(&mut self, reply: &Reply) {
        for cookie in reply.headers("set-cookie").filter_map(|line| line.split(';').next()) {
            self.cookies.retain(|kept| kept.split('=').next() != cookie.split('=').next());
            self.cookies.push(cookie.to_owned());
        }
    }
}

/// The value of the first attribute of this name.
fn quoted<'a>(html: &'a str, attribute: &str) -> Option<&'a str> {
    html.split_once(&format!(" {attribute}=\""))?.1.split('"').next()
}
