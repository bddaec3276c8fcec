//! `quorate import`: registers what another service's routes need. It can be run again, and deletes nothing.

mod hivematrix;

use std::process::ExitCode;

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};

use super::Outcome;
use crate::cli::admin::{self, Admin, Connection, given};
use crate::cli::console;
use crate::cli::report::Report;

/// Set a tenant up for the routes of --compat. HEX IAM's need nothing
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    service: Service,
    /// The nodes' --compat-tenant
    #[arg(long, global = true, default_value = "default")]
    tenant: String,
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Service {
    /// Register each service of a services.json as a client, the client `hivematrix`, and Keycloak
    Hivematrix(hivematrix::Arguments),
    /// Have the resource server check people, and register it as the client `tenjin`
    Tenjin {
        /// Where the resource server checks a sign-in
        #[arg(long, value_name = "URL")]
        login_url: String,
        /// Where it creates an account [default: as before, at first nowhere]
        #[arg(long, value_name = "URL")]
        register_url: Option<String>,
    },
}

/// One tenant's routes, and what has been done to its clients.
struct Tenant<'a> {
    admin: &'a Admin,
    id: &'a str,
    done: Vec<Value>,
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let admin = self.connection.admin()?;
        let mut tenant = Tenant { admin: &admin, id: &self.tenant, done: Vec::new() };
        let outcome = match self.service {
            Service::Hivematrix(arguments) => arguments.import(&mut tenant).await,
            Service::Tenjin { login_url, register_url } => Ok(tenjin(&mut tenant, login_url, register_url).await?),
        };
        // Even after a failure, since a secret cannot be shown again.
        if !tenant.done.is_empty() {
            console::complain("note", "a secret is shown only this once, and is not needed in a --trusted-network");
            self.report.list(tenant.done, &["id", "result", "client_secret"])?;
        }
        outcome.map(|()| ExitCode::SUCCESS)
    }
}

impl Tenant<'_> {
    /// Creates a client or a provider with `first` and `always`, or else sets `always` in the one that there is.
    async fn put(&mut self, kind: &str, id: &str, mut first: Value, always: Value) -> Result<(), admin::Error> {
        let path = ["tenants", self.id, kind, id];
        let (result, record) = match self.admin.get(&path).await {
            Ok(_) => ("updated", self.admin.send(Method::PATCH, &path, &always).await?),
            Err(error) if error.is(StatusCode::NOT_FOUND) => {
                always.as_object().into_iter().flatten().for_each(|(name, value)| first[name] = value.clone());
                ("created", self.admin.send(Method::POST, &path[..3], &first).await?)
            }
            Err(error) => return Err(error),
        };
        self.done.push(json!({ "id": id, "result": result, "client_secret": record["client_secret"] }));
        Ok(())
    }

    async fn put_client(&mut self, id: &str, always: Value) -> Result<(), admin::Error> {
        self.put("clients", id, json!({ "client_id": id, "name": id, "grant_types": [] }), always).await
    }
}

async fn tenjin(tenant: &mut Tenant<'_>, login_url: String, register_url: Option<String>) -> Result<(), admin::Error> {
    let stored = tenant.admin.get(&["tenants", tenant.id]).await?["settings"]["backend"].take();
    let mut settings = json!({ "sign_in": "backend" });
    if register_url.is_some() {
        settings["registration"] = true.into();
    }
    let register_url = register_url.map_or_else(|| stored["register_url"].clone(), Value::from);
    // Setting the backend replaces its secret too, which cannot be read back.
    if stored["login_url"] != login_url || stored["register_url"] != register_url {
        settings["backend"] = given(json!({ "login_url": login_url, "register_url": register_url }));
    }
    tenant.admin.send(Method::PATCH, &["tenants", tenant.id], &json!({ "settings": settings })).await?;
    let profile = json!({ "token_profile": { "iss": "tenjin-auth-service", "aud": false, "typ": "JWT" } });
    tenant.put_client(&format!("quorate:{}", tenant.id), profile).await?;
    tenant.put_client("tenjin", json!({ "permissions": ["sessions"] })).await
}
