//! What HiveMatrix Core reads from its services.json and its environment.

use std::collections::BTreeMap;
use std::error::Error;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde_json::{Value, json};

use super::Tenant;
use crate::cli::admin::given;
use crate::cli::prompt;
use crate::text_file;

const FALLBACKS: [&str; 4] = ["beacon", "knowledgetree", "codex", "helm"];

#[derive(clap::Args)]
pub struct Arguments {
    /// The services.json: an object with a member for each service
    services: PathBuf,
    /// Where browsers reach Nexus [default: as before, at first its url in the file]
    #[arg(long, value_name = "URL")]
    nexus_url: Option<String>,
    /// Where to ask for a person's home page [default: as before, at first the url of codex in the file]
    #[arg(long, value_name = "URL")]
    codex_url: Option<String>,
    /// Other origins that `next` and `redirect` may lead to, and so may be given tokens
    #[arg(long, value_name = "ORIGIN", value_delimiter = ',')]
    allowed_origin: Option<Vec<String>>,
    /// The issuer of the Keycloak realm, such as https://sso.example.com/realms/hivematrix
    // This is the flag's help, in which angle brackets would be printed.
    #[allow(rustdoc::bare_urls)]
    #[arg(long, value_name = "URL")]
    keycloak_url: Option<String>,
    /// The same realm where the nodes reach it, such as http://localhost:8080/realms/hivematrix [default: as before]
    #[allow(rustdoc::bare_urls)]
    #[arg(long, value_name = "URL", requires = "keycloak_url")]
    keycloak_backend_url: Option<String>,
    /// Core's client in that realm
    #[arg(long, value_name = "ID", default_value = "core-client")]
    keycloak_client: String,
    /// The file with that client's secret [default: as before]
    #[arg(long, value_name = "PATH", requires = "keycloak_url")]
    keycloak_secret_file: Option<PathBuf>,
}

#[derive(Deserialize)]
struct Listed {
    url: Option<String>,
}

impl Arguments {
    pub(super) async fn import(self, tenant: &mut Tenant<'_>) -> Result<(), Box<dyn Error>> {
        let services = read(&self.services)?;
        let secret = self.keycloak_secret_file.as_deref().map(prompt::secret_in).transpose()?;
        let keycloak = tenant.admin.find(&["tenants", tenant.id, "providers", "keycloak"]).await?;
        if self.keycloak_url.is_some() && secret.is_none() && keycloak["has_client_secret"] != true {
            return Err("Keycloak has not been imported yet, so --keycloak-secret-file is needed".into());
        }
        let url_of = |name| Some(services.get(name)?.url.as_ref()?.trim().to_owned());
        let lookup_at = |codex: &String| format!("{}/api/public/user/home-page", codex.trim_end_matches('/'));
        let home = |client: &Value| {
            let kept = |name: &str| client["home"][name].as_str().filter(|url| !url.is_empty()).map(str::to_owned);
            let nexus = self.nexus_url.clone().or_else(|| kept("base_url")).or_else(|| url_of("nexus"));
            let lookup = self.codex_url.as_ref().map(lookup_at).or_else(|| kept("lookup_url"));
            let lookup = lookup.or_else(|| url_of("codex").as_ref().map(lookup_at));
            json!({ "base_url": nexus, "lookup_url": lookup, "fallbacks": FALLBACKS })
        };
        if home(&tenant.admin.find(&["tenants", tenant.id, "clients", "hivematrix"]).await?)["base_url"].is_null() {
            return Err("the file has no url for nexus, so --nexus-url is needed".into());
        }

        let profile = json!({ "alg": "RS256", "iss": "hivematrix-core", "aud": false, "typ": "JWT", "jti": "session" });
        let core = given(json!({
            "grant_types": ["authorization_code", "urn:ietf:params:oauth:grant-type:token-exchange"],
            "scopes": ["openid", "profile", "email"],
            "redirect_uris": [format!("{}/auth", tenant.admin.issuer().await?.trim_end_matches('/'))],
            "allowed_origins": self.allowed_origin,
            "require_consent": false,
            "access_token_ttl": 3600,
            "token_profile": profile,
        }));
        let with_home = |old: &Value| {
            let mut core = core.clone();
            core["home"] = home(old);
            core
        };
        tenant.put_client("hivematrix", with_home).await?;
        for name in services.keys() {
            tenant.put_client(name, |_| json!({ "token_profile": profile })).await?;
        }
        if let Some(issuer) = self.keycloak_url {
            // Keycloak addresses its access tokens to `account`, and Core believes whatever userinfo accepts.
            let first = json!({
                "id": "keycloak",
                "name": "Keycloak",
                "audiences": ["account"],
                "accept_opaque_tokens": true,
                "claims_source": "userinfo",
                "subject_as_id": true,
            });
            let issuer = issuer.trim_end_matches('/');
            let always = given(json!({
                "issuer_url": issuer,
                "same_subjects": true,
                "client_id": self.keycloak_client,
                "client_secret": secret,
                "keep_usernames": true,
                "allow_recreated_users": true,
            }));
            let with_endpoints = |old: &Value| {
                let mut always = always.clone();
                // Endpoints that were set for another issuer would lead to the old place.
                if self.keycloak_backend_url.is_some() || old["issuer_url"] != issuer {
                    set_endpoints(&mut always, issuer, self.keycloak_backend_url.as_deref());
                }
                always
            };
            tenant.put("providers", "keycloak", first, with_endpoints).await?;
        }
        Ok(())
    }
}

/// Keycloak's discovery document names only the URLs that browsers use. With no `backend`, that document will do.
fn set_endpoints(provider: &mut Value, issuer: &str, backend: Option<&str>) {
    let backend = backend.map(|url| url.trim_end_matches('/'));
    let front = backend.map(|_| issuer);
    for (field, base, route) in [
        ("authorization_endpoint", front, "auth"),
        ("end_session_endpoint", front, "logout"),
        ("token_endpoint", backend, "token"),
        ("userinfo_endpoint", backend, "userinfo"),
        ("jwks_uri", backend, "certs"),
        ("revocation_endpoint", backend, "revoke"),
    ] {
        provider[field] = json!(base.map(|base| format!("{base}/protocol/openid-connect/{route}")));
    }
}

/// The whole file is checked before anything is registered.
fn read(path: &Path) -> Result<BTreeMap<String, Listed>, Box<dyn Error>> {
    let refuse = |problem: String| format!("cannot import {}: {problem}", path.display());
    let services: BTreeMap<String, Listed> = serde_json::from_str(&text_file::read_up_to(path, 1)?)
        .map_err(|error| refuse(format!(r#"it must be like {{"codex": {{"url": "..."}}}}: {error}"#)))?;
    match services.keys().find(|name| !quorate_service::base::is_service_name(name) || *name == "hivematrix") {
        Some(name) => Err(refuse(format!("{name:?} must match ^[a-z0-9_-]{{1,50}}$, and not be hivematrix")).into()),
        None if services.is_empty() => Err(refuse("it lists no service".into()).into()),
        None => Ok(services),
    }
}
