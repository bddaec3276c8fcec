//! Configuration as code: exporting the cluster's tenants and what they have, and making it match such a document.
//!
//! `document` reads one into named tables, and `resources` knows each kind. `plan` tries every table on a copy of the
//! state, under the real rules, so that a mistake is found before anything is changed. Only then is each change
//! proposed, as a command of its own. It is not one transaction: what is cut short is finished by applying it again.

mod changes;
mod document;
mod plan;
mod resources;

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use tokio::sync::Semaphore;
use utoipa::ToSchema;

use self::changes::Change;
use self::plan::Plan;
use self::resources::Resources;
use crate::base::input::overlap_ms;
use crate::base::{Call, Class, Error};
use crate::events::Webhooks;
use crate::identity::Providers;
use crate::state::{Rehearsal, Store};
use crate::tenancy::{Clients, SuperOperator, Tenants};

const MAX_UNDER_WAY: usize = 2;
/// One request starts no change after this long, so that it ends before a proxy gives up on it.
const TURN: Duration = Duration::from_secs(10);

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ConfigurationRequest {
    /// As it is exported, with any secrets in their fields.
    #[schema(value_type = Object)]
    configuration: Map<String, Value>,
    /// Say what would change, and change nothing.
    #[serde(default)]
    dry_run: bool,
    /// Delete what the configuration does not have.
    #[serde(default)]
    prune: bool,
    /// For how many seconds a secret that is replaced goes on working. If absent, a webhook's does for a day, and a
    /// client's ends at once.
    keep_previous_for: Option<u64>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Applied {
    /// Those that were made, or in a dry run would be, in order.
    pub changes: Vec<Change>,
    /// What only `prune` would delete.
    pub undeclared: Vec<Vec<String>>,
    /// How many more changes are needed. Send the request again to make them.
    pub remaining: usize,
}

/// Exports and applies configurations.
#[derive(Clone)]
pub struct Configuration {
    store: Store,
    resources: Resources,
    slots: Arc<Semaphore>,
}

impl Configuration {
    pub(crate) fn new(
        store: &Store,
        tenants: &Tenants,
        clients: &Clients,
        providers: &Providers,
        webhooks: &Webhooks,
    ) -> Self {
        let resources = Resources::new(tenants, clients, providers, webhooks);
        Self { store: store.clone(), resources, slots: Arc::new(Semaphore::new(MAX_UNDER_WAY)) }
    }

    /// It has no secret, and nothing that a person or a stranger makes.
    pub async fn export(&self, by: &SuperOperator) -> Result<Map<String, Value>, Error> {
        self.on_a_copy(by, |copy| document::write(&copy.reader())).await
    }

    pub async fn apply(
        &self,
        call: &Call,
        by: &SuperOperator,
        request: ConfigurationRequest,
    ) -> Result<Applied, Error> {
        let ConfigurationRequest { configuration, dry_run, prune, keep_previous_for } = request;
        keep_previous_for.map(overlap_ms).transpose()?;
        let resources = self.resources.for_one(by, keep_previous_for);
        let planning = resources.clone();
        let plan = self.on_a_copy(by, move |copy| Plan::make(copy, &planning, configuration, prune));
        let Plan { steps, undeclared } = plan.await?;

        // A condition is about one resource, and this request changes many.
        let call = &Call { if_match: None, ..call.clone() };
        let (began, needed, mut changes) = (self.store.instant(), steps.len(), Vec::new());
        for step in steps {
            if !dry_run {
                if !changes.is_empty() && self.store.instant().duration_since(began) >= TURN {
                    break;
                }
                let (name, fields) = (&step.name, step.fields.as_ref());
                let made =
                    self.store.act(call, by, name.kind.thing(), |reader| resources.command(reader, name, fields));
                made.await.map_err(|error| match error.class() {
                    Class::Unavailable | Class::Unauthenticated => error,
                    _ => interrupted(&step.change, changes.len(), &error),
                })?;
            }
            changes.push(step.change);
        }
        Ok(Applied { remaining: needed - changes.len(), changes, undeclared })
    }

    /// The work grows with the cluster, so it is kept off the threads that serve requests.
    async fn on_a_copy<T: Send + 'static>(
        &self,
        by: &SuperOperator,
        work: impl FnOnce(Rehearsal) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let slot = self.slots.clone().try_acquire_owned().map_err(|_| Error::Busy)?;
        let copy = self.store.rehearse(by).await?;
        let done = tokio::task::spawn_blocking(move || (work(copy), slot).0).await;
        done.map_err(|_| Error::Internal("the configuration could not be read"))?
    }
}

fn interrupted(change: &Change, made: usize, error: &Error) -> Error {
    let at = change.path.join(".");
    Error::conflict("interrupted", format!("the cluster changed meanwhile, after {made} of the changes: {at}: {error}"))
}
