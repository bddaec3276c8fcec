//! Asking the application's own backend about a sign-in or a registration.

use quorate_domain::model::Tenant;
use reqwest::{Method, RequestBuilder, StatusCode};
use serde_json::Value;

use super::check::{Checked, Proof};
use crate::base::input::is_text;
use crate::base::{Call, Error, Secret};
use crate::infra::Outbound;
use crate::state::{Purpose, Reader};
use crate::tokens::claims::claims_several_factors;
use crate::tokens::sessions::check_new_subject;

pub(super) struct Backend {
    pub login_url: String,
    pub register_url: String,
    tenant: String,
    tenant_created_at_ms: u64,
    secret: Option<Secret>,
}

/// Who the backend says it is and its `_additional`, or else the `message` of its refusal.
type Answer = Result<(Checked, Option<Value>), Option<String>>;

impl Backend {
    pub fn of(reader: &Reader<'_>, tenant: &Tenant) -> Result<Self, Error> {
        let record = tenant.settings().backend.clone().unwrap_or_default();
        let open = || reader.data_key()?.open_text(Purpose::BACKEND_SECRET, &tenant.id, &record.sealed_secret);
        Ok(Self {
            secret: (!record.sealed_secret.is_empty()).then(open).transpose()?,
            login_url: record.login_url,
            register_url: record.register_url,
            tenant: tenant.id.clone(),
            tenant_created_at_ms: tenant.created_at_ms,
        })
    }

    pub async fn ask(&self, call: &Call, outbound: &Outbound, url: &str, body: &Value) -> Result<Answer, Error> {
        let dress = |request: RequestBuilder| match &self.secret {
            Some(secret) => request.json(body).bearer_auth(secret.expose()),
            None => request.json(body),
        };
        let reply = outbound.call_out(call, &self.tenant, Method::POST, url, dress).await?;
        if reply.status == StatusCode::TOO_MANY_REQUESTS {
            return Err(Error::Throttled { seconds: 60 });
        }
        let answer: Value = serde_json::from_slice(&reply.body).unwrap_or_default();
        if !reply.status.is_success() {
            return Ok(Err(answer["message"].as_str().map(str::to_owned)));
        }
        let name = |member: &str| match &answer[member] {
            Value::String(text) => Some(text.clone()),
            Value::Number(number) => Some(number.to_string()),
            _ => None,
        };
        let subject = name("sub").filter(|subject| check_new_subject(subject).is_ok());
        let pair = subject.zip(name("sid").filter(|sid| is_text(sid)));
        let (subject, sid) = pair.ok_or(Error::Upstream("its answer has no usable `sub` and `sid`"))?;
        let is_multi_factor = claims_several_factors(&answer);
        let proof = Proof::Backend { sid, tenant_created_at_ms: self.tenant_created_at_ms, is_multi_factor };
        Ok(Ok((Checked { tenant: self.tenant.clone(), subject, proof }, answer.get("_additional").cloned())))
    }
}
