//! A person's authenticator app, and the recovery codes that they wrote down.

use quorate_harness::{Endpoint, Reply, Tokens};
use serde_json::{Value, json};
use totp_rs::{Builder, Secret};

use crate::clock::now;
use crate::operator::text;

pub const STEP_SECONDS: u64 = 30;

pub struct Authenticator {
    /// In base32.
    pub secret: String,
    pub recovery_codes: Vec<String>,
    /// Codes are counted from this time, so that a story means the same ones when it crosses into the next step.
    scanned_at: u64,
}

impl Authenticator {
    /// Enables TOTP, which spends `code(0)`. That leaves `code(1)` good for a minute at least.
    pub async fn enrol(node: &Endpoint, session: &Tokens) -> Self {
        let mut app = Self::scan(&offer(node, session).await.expect(201));
        let confirmed = confirm(node, session, &app.code(0)).await.expect(200);
        app.recovery_codes = serde_json::from_value(confirmed["recovery_codes"].clone()).unwrap();
        app
    }

    pub fn scan(offer: &Value) -> Self {
        Self { secret: text(&offer["secret"]).to_owned(), recovery_codes: Vec::new(), scanned_at: now() }
    }

    /// The code of so many steps after the scan.
    pub fn code(&self, steps: i64) -> String {
        let totp = Builder::new().with_secret(self.key()).build().unwrap();
        totp.generate(self.scanned_at.strict_add_signed(steps * STEP_SECONDS.cast_signed())).to_string()
    }

    pub fn key(&self) -> Secret {
        Secret::try_from_base32(&self.secret).unwrap()
    }
}

pub async fn offer(node: &Endpoint, session: &Tokens) -> Reply {
    node.post("/v1/me/otp").bearer(&session.access_token).send().await
}

pub async fn confirm(node: &Endpoint, session: &Tokens, code: &str) -> Reply {
    node.post("/v1/me/otp/confirm").bearer(&session.access_token).json(json!({ "code": code })).send().await
}

pub async fn status(node: &Endpoint, session: &Tokens) -> Value {
    node.get("/v1/me/otp").bearer(&session.access_token).send().await.expect(200)
}
