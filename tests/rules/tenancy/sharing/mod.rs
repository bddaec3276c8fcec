//! One API, one application and one key for many tenants. Signing in is in `oidc`, and every route in `isolation`.

mod apis;
mod clients;
mod feed;
mod keys;
mod verifiers;

use quorate_actors::sharing::Shop;
use quorate_actors::tenant::Tenant;
use serde_json::json;

use crate::Cluster;

/// The shop, which `acme` and `globex` use and `initech` does not.
async fn customers(cluster: &Cluster) -> (Shop, [Tenant<'_>; 3]) {
    let tenants = [
        Tenant::create(cluster, "acme").await,
        Tenant::create(cluster, "globex").await,
        Tenant::create(cluster, "initech").await,
    ];
    (Shop::open(cluster, json!(["acme", "globex"])).await, tenants)
}
