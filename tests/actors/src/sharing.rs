//! One product for many tenants: an API and an application that an operator shares.

use quorate_harness::{Credentials, Endpoint, Failure, Method, Reply, Tokens};
use serde_json::{Value, json};

use crate::Deployment;
use crate::operator::text;
use crate::policies::encoded;
use crate::tenant::Tenant;

/// The product's audience.
pub const API: &str = "shop-api";

/// The client `shop` of the tenant `default`, whose tokens are for [`API`].
pub struct Shop {
    pub client: Credentials,
    /// The first node, as that client.
    pub node: Endpoint,
}

impl Shop {
    /// Shares the client and the API with `tenants`.
    pub async fn open(cluster: &impl Deployment, tenants: Value) -> Self {
        let client = json!({
            "audiences": [API], "scopes": ["read", "write"], "permissions": ["sessions", "lease"], "tenants": tenants,
        });
        let client = Tenant::named(cluster, "default").await.add_client("shop", client).await;
        share_api(cluster, API, tenants).await.expect(200);
        Self { node: cluster.first_server().acting_as(&client), client }
    }

    /// Replaces whom the client, and only the client, is shared with.
    pub async fn serve(&self, cluster: &impl Deployment, tenants: Value) {
        Tenant::named(cluster, "default").await.patch("/clients/shop", json!({ "tenants": tenants })).await.expect(200);
    }

    pub async fn session(&self, tenant: &str, subject: &str) -> Tokens {
        self.node.try_open_session(json!({ "subject": subject, "tenant": tenant })).await.unwrap()
    }

    pub async fn client_token(&self, tenant: &str) -> Result<String, Failure> {
        let request = self.node.oauth("token", &[("grant_type", "client_credentials"), ("tenant", tenant)]);
        Ok(text(&request.outcome(200).await?["access_token"]).to_owned())
    }
}

/// The operator's `PUT /v1/apis/{name}`.
pub async fn share_api(cluster: &impl Deployment, name: &str, tenants: Value) -> Reply {
    let request = cluster.first_server().request(Method::PUT, &format!("/v1/apis/{}", encoded(name)));
    request.bearer(cluster.operator_token().await).json(json!({ "tenants": tenants })).send().await
}

/// The tenant of a token, as [`API`] learns it when it accepts any of its own.
pub async fn tenant_at_api(node: &Endpoint, token: &str) -> Result<String, Failure> {
    let claims = node.validate_with(json!({ "token": token, "audience": API, "tenant": "*" })).await?;
    Ok(text(&claims["tenant_id"]).to_owned())
}
