//! What Tenjin's auth server knows of its resource server.

use reqwest::Method;
use serde_json::{Value, json};

use super::Tenant;
use crate::cli::admin::{self, given};

const SECP256K1: &str = "ES256-secp256k1";

#[derive(clap::Args)]
pub struct Arguments {
    /// Where the resource server checks a sign-in
    #[arg(long, value_name = "URL")]
    login_url: String,
    /// Where it creates an account [default: as before, at first nowhere]
    #[arg(long, value_name = "URL")]
    register_url: Option<String>,
    /// Sign on secp256k1 and put the resource server's own id in `sid`, so that it works unchanged
    /// [default: as before, at first false]
    #[arg(long, value_name = "true|false", num_args = 0..=1, default_missing_value = "true")]
    original_tokens: Option<bool>,
}

impl Arguments {
    pub(super) async fn import(self, tenant: &mut Tenant<'_>) -> Result<(), admin::Error> {
        let (admin, built_in) = (tenant.admin, format!("quorate:{}", tenant.id));
        let settings = |old: &Value| Ok::<_, admin::Error>(json!({ "settings": self.settings(&old["settings"]) }));
        admin.edit(Method::PATCH, &["tenants", tenant.id], settings).await?;

        let is_original = |client: &Value| self.original_tokens.unwrap_or(client["token_profile"]["alg"] == SECP256K1);
        if is_original(&admin.get(&["tenants", tenant.id, "clients", &built_in]).await?) {
            let keys = admin.list(&["admin", "keys"]).await?;
            let usable = |key: &Value| key["tenant_id"].is_null() || key["tenant_id"] == tenant.id;
            if !keys.iter().any(|key| key["alg"] == SECP256K1 && key["state"] == "active" && usable(key)) {
                admin.send(Method::POST, &["admin", "keys", "rotate"], &json!({ "alg": SECP256K1 })).await?;
            }
        }
        let with_profile = |old: &Value| {
            let mut profile = json!({ "iss": "tenjin-auth-service", "aud": false, "typ": "JWT" });
            if is_original(old) {
                (profile["alg"], profile["sid"]) = (SECP256K1.into(), "backend".into());
            }
            json!({ "token_profile": profile })
        };
        tenant.put_client(&built_in, with_profile).await?;
        tenant.put_client("tenjin", |_| json!({ "permissions": ["sessions"] })).await
    }

    fn settings(&self, old: &Value) -> Value {
        let (stored, mut settings) = (&old["backend"], json!({ "sign_in": "backend" }));
        if self.register_url.is_some() {
            settings["registration"] = true.into();
        }
        let register_url = self.register_url.clone().map_or_else(|| stored["register_url"].clone(), Value::from);
        // Setting the backend replaces its secret too, which cannot be read back.
        if stored["login_url"] != self.login_url || stored["register_url"] != register_url {
            settings["backend"] = given(json!({ "login_url": self.login_url, "register_url": register_url }));
        }
        settings
    }
}
