//! Asking every node for what only it knows: how it is doing, and what it says of a token.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use quorate_raft::Consistency;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use crate::activity::Search;
use crate::{AuthenticatedOperator, Error, Health, Rejection, Secret, Service, TenantAdmin};

const PATIENCE: Duration = Duration::from_secs(2);

/// What nodes ask each other, as JSON. Kinds and fields may be added, but none may change its meaning.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Question {
    Activity(Search),
    Settings,
    Vitals,
    Verdict { tenant: String, token: Secret },
}

#[derive(Debug, Serialize, ToSchema)]
pub struct MemberVitals {
    pub name: String,
    /// Null if it did not answer.
    pub vitals: Option<Vitals>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Vitals {
    #[schema(value_type = Health)]
    pub health: Value,
    /// Whether it holds a read lease, and so validates without asking the leader.
    pub lease: bool,
    /// How many it has answered since it started, probes aside.
    pub requests: u64,
    /// How many of those it answered with a 5xx.
    pub failures: u64,
    pub live_sessions: u64,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct MemberVerdict {
    pub name: String,
    /// Null if it did not answer, or could not know.
    pub verdict: Option<Opinion>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Opinion {
    /// `valid`, or the code with which validation refuses the token.
    pub code: String,
    pub detail: Option<String>,
}

impl Service {
    pub async fn vitals(&self, _: &AuthenticatedOperator) -> Result<Vec<MemberVitals>, Error> {
        let answers = self.ask_all(&Question::Vitals, PATIENCE).await?;
        Ok(answers.into_iter().map(|(name, vitals)| MemberVitals { name, vitals }).collect())
    }

    /// A token's audience, and its binding to a certificate, are not judged.
    pub async fn verdicts(&self, admin: &TenantAdmin, token: Secret) -> Result<Vec<MemberVerdict>, Error> {
        let limit = self.settings.max_token_bytes;
        if token.expose().len() > limit {
            return Err(Error::Invalid(Rejection::Oversized { limit }.to_string()));
        }
        let answers = self.ask_all(&Question::Verdict { tenant: admin.tenant().to_owned(), token }, PATIENCE).await?;
        Ok(answers.into_iter().map(|(name, verdict)| MemberVerdict { name, verdict }).collect())
    }

    /// Each member's name, in order, with its answer if that came in time.
    pub(crate) async fn ask_all<T: DeserializeOwned>(
        &self,
        question: &Question,
        patience: Duration,
    ) -> Result<Vec<(String, Option<T>)>, Error> {
        let question = serde_json::to_vec(question).map_err(|_| Error::Internal("a question could not be encoded"))?;
        let mut answers = self.node.query_peers(question.into(), patience).await;
        answers.sort_by(|(one, _), (other, _)| one.cmp(other));
        let read = |answer: Bytes| serde_json::from_slice(&answer).ok();
        Ok(answers.into_iter().map(|(name, answer)| (name, answer.and_then(read))).collect())
    }

    /// The node answers for as long as the result is kept. It must not own the service that owns it.
    pub(crate) fn answer_questions(&self) -> Arc<Self> {
        let kept = Arc::new(self.clone());
        let service = Arc::downgrade(&kept);
        self.node.set_query_handler(move |question| {
            let service = service.upgrade();
            async move { Some(service?.answer(&question).await?.to_string().into()) }.boxed()
        });
        kept
    }

    async fn answer(&self, question: &[u8]) -> Option<Value> {
        Some(match serde_json::from_slice(question).ok()? {
            Question::Activity(search) => json!(self.activity.search(search).await?),
            Question::Settings => json!(self.own_settings()),
            Question::Vitals => json!(self.own_vitals().await),
            Question::Verdict { tenant, token } => json!(self.opinion(&tenant, &token).await.ok()?),
        })
    }

    async fn own_vitals(&self) -> Vitals {
        let health = json!(self.health().await);
        let (requests, failures) = self.counters.requests();
        let live_sessions = self.node.local().state.live_sessions() as u64;
        Vitals { health, lease: self.node.holds_lease(), requests, failures, live_sessions }
    }

    async fn opinion(&self, tenant: &str, token: &Secret) -> Result<Opinion, Error> {
        let standing = match self.verify(token.expose(), Consistency::Default).await? {
            Ok(verified) if verified.tenant != tenant => Err(Rejection::WrongTenant),
            Ok(verified) => self.read(Consistency::Default, |reader| Ok(reader.check(&verified))).await?,
            Err(rejection) => Err(rejection),
        };
        let refusal = standing.err();
        Ok(Opinion {
            code: refusal.map_or("valid", Rejection::code).to_owned(),
            detail: refusal.map(|rejection| rejection.to_string()),
        })
    }
}
