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
        let stored = admin.get(&["tenants", tenant.id]).await?["settings"]["backend"].take();
        let mut settings = json!({ "sign_in": "backend" });
        if self.register_url.is_some() {
            settings["registration"] = true.into();
        }
        let register_url = self.register_url.map_or_else(|| stored["register_url"].clone(), Value::from);
        // Setting the backend replaces its secret too, which cannot be read back.
        if stored["login_url"] != self.login_url || stored["register_url"] != register_url {
            settings["backend"] = given(json!({ "login_url": self.login_url, "register_url": register_url }));
        }
        admin.send(Method::PATCH, &["tenants", tenant.id], &json!({ "settings": settings })).await?;

        let client = admin.get(&["tenants", tenant.id, "clients", &built_in]).await?;
        let mut profile = json!({ "iss": "tenjin-auth-service", "aud": false, "typ": "JWT" });
        if self.original_tokens.unwrap_or(client["token_profile"]["alg"] == SECP256K1) {
            let keys = admin.list(&["admin", "keys"]).await?;
            let usable = |key: &Value| key["tenant_id"].is_null() || key["tenant_id"] == tenant.id;
            if !keys.iter().any(|key| key["alg"] == SECP256K1 && key["state"] == "active" && usable(key)) {
                admin.send(Method::POST, &["admin", "keys", "rotate"], &json!({ "alg": SECP256K1 })).await?;
            }
            (profile["alg"], profile["sid"]) = (SECP256K1.into(), "backend".into());
        }
        tenant.put_client(&built_in, json!({ "token_profile": profile })).await?;
        tenant.put_client("tenjin", json!({ "permissions": ["sessions"] })).await
    }
}
