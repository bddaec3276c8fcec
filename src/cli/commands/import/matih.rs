//! What MATIH's services have in their settings, and its tenants.

use std::collections::BTreeSet;
use std::error::Error;
use std::path::PathBuf;

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};

use super::Tenant;
use crate::cli::admin;
use crate::cli::commands::listed;
use crate::text_file;

#[derive(clap::Args)]
pub struct Arguments {
    /// MATIH's ids of the tenants. Those that do not exist are created, and those of earlier runs stay
    #[arg(long, value_name = "ID", value_delimiter = ',', required = true)]
    tenants: Vec<String>,
    /// The file with matih.security.jwt.secret-key [default: the secret that was imported before]
    #[arg(long, value_name = "PATH")]
    secret_file: Option<PathBuf>,
    /// matih.security.jwt.issuer
    #[arg(long, default_value = "matih-platform")]
    issuer: String,
    /// matih.security.jwt.audience
    #[arg(long, default_value = "matih-api")]
    audience: String,
}

impl Arguments {
    /// `owner` is the tenant that the secret and the two names belong to.
    pub(super) async fn import(self, owner: &mut Tenant<'_>) -> Result<(), Box<dyn Error>> {
        let (admin, tenants) = (owner.admin, listed(self.tenants));
        let secret = self.secret_file.as_deref().map(text_file::read).transpose()?;
        let keys = admin.list(&["admin", "keys"]).await?;
        let mut key =
            keys.into_iter().find(|it| it["alg"] == "HS256" && it["state"] == "active" && it["tenant_id"] == owner.id);
        if let Some(secret) = secret {
            let earlier = key.as_ref().map(|key| &key["tenants"]);
            let request = json!({ "key": *secret, "alg": "HS256", "tenant": owner.id, "tenants": earlier });
            let is_active = |error: &admin::Error| {
                key.iter().filter_map(|key| key["kid"].as_str()).any(|kid| error.to_string().contains(kid))
            };
            match admin.send(Method::POST, &["admin", "keys", "import"], &request).await {
                Err(error) if error.is(StatusCode::CONFLICT) && is_active(&error) => {}
                Err(error) if error.is(StatusCode::CONFLICT) => {
                    return Err(format!("this secret was imported before, and is not the one in use: {error}").into());
                }
                imported => key = Some(imported?),
            }
        }
        let key = key.ok_or("no secret has been imported yet, so --secret-file is needed")?;

        for id in &tenants {
            let settings = json!({ "admin_role": "ADMIN", "replay_ends_all_sessions": true });
            let result = match admin.find(&["tenants", id]).await? {
                Value::Null => admin
                    .send(Method::POST, &["tenants"], &json!({ "id": id, "settings": settings }))
                    .await
                    .map(|_| "created"),
                _ => admin
                    .send(Method::PATCH, &["tenants", id], &json!({ "settings": settings }))
                    .await
                    .map(|_| "updated"),
            };
            owner.done.push(json!({ "id": id, "result": result? }));
        }
        // A restore drops the key, and keeps the audience with the tenants of earlier runs.
        let audience = admin.find(&["apis", &self.audience]).await?;
        let path = ["admin", "keys", key["kid"].as_str().unwrap_or_default()];
        // While the key lists tenants of its own, one that is missing was taken off it, and must not come back.
        let share_key = |key: &Value| {
            let is_shared = key["tenants"].as_array().is_some_and(|tenants| !tenants.is_empty());
            let records = if is_shared { &[key][..] } else { &[key, &audience] };
            Ok::<_, admin::Error>(json!({ "tenants": widened(records, &tenants) }))
        };
        admin.edit(Method::PATCH, &path, share_key).await?;
        for name in [&self.issuer, &self.audience] {
            let share =
                |old: &Value| Ok::<_, admin::Error>(json!({ "tenants": widened(&[old], &tenants), "owner": owner.id }));
            admin.edit(Method::PUT, &["apis", name], share).await?;
        }
        let profile =
            json!({ "alg": "HS256", "iss": self.issuer, "typ": "JWT", "sub": "email", "tenant_id": "number" });
        for id in &tenants {
            let client = json!({ "audiences": [self.audience], "token_profile": profile });
            admin.send(Method::PATCH, &["tenants", id, "clients", &format!("quorate:{id}")], &client).await?;
        }
        Ok(())
    }
}

/// These tenants, and those that the records list. It is all tenants only if the first record is shared with all.
fn widened(records: &[&Value], tenants: &[String]) -> Value {
    if records.first().is_some_and(|record| record["tenants"] == "*") {
        return "*".into();
    }
    let earlier = records.iter().filter_map(|record| record["tenants"].as_array()).flatten().filter_map(Value::as_str);
    json!(earlier.chain(tenants.iter().map(String::as_str)).collect::<BTreeSet<_>>())
}
