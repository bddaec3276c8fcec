//! Asking every node for what only it knows: how it is doing, and what it says of a token.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::drift::Drift;
use super::health::{Health, HealthChecks};
use super::holders::{HolderInfo, OwnHolders};
use super::requests::RequestCounts;
use crate::base::{Error, Rejection, Secret};
use crate::infra::Activity;
use crate::state::{PeerQuery, Store};
use crate::tenancy::{AuthenticatedOperator, TenantAdmin};
use crate::tokens::Validator;

const PATIENCE: Duration = Duration::from_secs(2);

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

/// Asks the members about themselves, and answers for this one.
#[derive(Clone)]
pub struct Diagnostics {
    store: Store,
    validator: Validator,
    drift: Drift,
    health: HealthChecks,
    activity: Activity,
    requests: RequestCounts,
}

impl Diagnostics {
    pub(crate) fn new(
        store: &Store,
        validator: &Validator,
        drift: &Drift,
        health: &HealthChecks,
        activity: &Activity,
        requests: &RequestCounts,
    ) -> Self {
        Self {
            store: store.clone(),
            validator: validator.clone(),
            drift: drift.clone(),
            health: health.clone(),
            activity: activity.clone(),
            requests: requests.clone(),
        }
    }

    pub async fn vitals(&self, _: &AuthenticatedOperator) -> Result<Vec<MemberVitals>, Error> {
        let answers = self.store.query_peers(&PeerQuery::Vitals, PATIENCE).await?;
        Ok(answers.into_iter().map(|(name, vitals)| MemberVitals { name, vitals }).collect())
    }

    /// Of the members that answer.
    pub async fn holders(&self, _: &AuthenticatedOperator) -> Result<Vec<HolderInfo>, Error> {
        let answers = OwnHolders::of_each_member(&self.store, false).await?;
        Ok(answers.into_iter().filter_map(|(_, own)| own).flat_map(|own| own.listed).collect())
    }

    /// A token's audience, and its binding to a certificate, are not judged.
    pub async fn verdicts(&self, admin: &TenantAdmin, token: Secret) -> Result<Vec<MemberVerdict>, Error> {
        let limit = self.store.settings().max_token_bytes;
        if token.expose().len() > limit {
            return Err(Error::Invalid(Rejection::Oversized { limit }.to_string()));
        }
        let answers =
            self.store.query_peers(&PeerQuery::Verdict { tenant: admin.tenant().to_owned(), token }, PATIENCE).await?;
        Ok(answers.into_iter().map(|(name, verdict)| MemberVerdict { name, verdict }).collect())
    }

    /// The node answers for as long as the result is kept. It holds this only weakly, since this holds the node.
    pub(crate) fn answer_peers(&self) -> Arc<Self> {
        let kept = Arc::new(self.clone());
        let own = Arc::downgrade(&kept);
        self.store.node().set_query_handler(move |query| {
            let own = own.upgrade();
            async move { Some(own?.answer(&query).await?.to_string().into()) }.boxed()
        });
        kept
    }

    async fn answer(&self, query: &[u8]) -> Option<Value> {
        Some(match serde_json::from_slice(query).ok()? {
            PeerQuery::Activity(search) => json!(self.activity.search(search).await?),
            PeerQuery::Settings => json!(self.drift.own_settings()),
            PeerQuery::Vitals => json!(self.own_vitals().await),
            PeerQuery::Holders { only_slow } => json!(OwnHolders::of(&self.store, only_slow)),
            PeerQuery::Verdict { tenant, token } => json!(self.opinion(&tenant, &token).await.ok()?),
        })
    }

    async fn own_vitals(&self) -> Vitals {
        let health = json!(self.health.report().await);
        let (requests, failures) = self.requests.totals();
        let live_sessions = self.store.node().local(|state| state.live_sessions()) as u64;
        Vitals {
            health,
            lease: self.store.node().raft().is_ok_and(|node| node.holds_lease()),
            requests,
            failures,
            live_sessions,
        }
    }

    async fn opinion(&self, tenant: &str, token: &Secret) -> Result<Opinion, Error> {
        let standing = match self.validator.verify(token.expose(), Consistency::Default).await? {
            Ok(verified) if verified.tenant != tenant => Err(Rejection::WrongTenant),
            Ok(verified) => self.store.read(Consistency::Default, |reader| Ok(verified.standing(reader))).await?,
            Err(rejection) => Err(rejection),
        };
        let refusal = standing.err();
        Ok(Opinion {
            code: refusal.map_or("valid", Rejection::code).to_owned(),
            detail: refusal.map(|rejection| rejection.to_string()),
        })
    }
}
