//! What each reader of the feed hears when tenants share things.

use quorate_actors::operator::{column, text};
use quorate_actors::reader::TRANSPORTS;
use quorate_actors::sharing::{API, Shop, share_api};
use quorate_actors::tenant::Tenant;
use quorate_harness::{Credentials, assert_members, jwt};
use serde_json::json;

use super::customers;
use crate::blueprints::with_loopback::one_node;

#[tokio::test]
async fn a_shared_client_hears_of_the_tenants_that_it_serves_and_others_hear_of_their_own() {
    for transport in TRANSPORTS {
        let cluster = one_node().start().await;
        let (shop, [acme, _, initech]) = customers(&cluster).await;
        let till = acme.add_client("till", json!({ "audiences": [API] })).await;
        let outsider = shop.node.acting_as(&initech.add_client("other", json!({})).await);
        let mut live = transport.join(&shop.node, &shop.client).await.0;
        for tenant in ["acme", "globex", "default"] {
            shop.node.revoke_session(&shop.session(tenant, "ada").await).await.unwrap();
        }
        outsider.revoke_session(&outsider.open_session("ada").await).await.unwrap();

        assert_eq!(column(&live.catch_up().await, "tenant_id"), ["acme", "globex", "default"]);
        for (client, tenant, expected) in [
            (&shop.client, None, &["acme", "globex", "default"][..]),
            (&shop.client, Some("globex"), &["globex"]),
            (&till, None, &["acme"]),
            (&Credentials::app(), None, &["default"]),
        ] {
            let mut reader = transport.open_for(&shop.node, client, tenant, None).await.unwrap();
            assert_eq!(column(&reader.catch_up().await[1..], "tenant_id"), expected);
        }
    }
}

#[tokio::test]
async fn the_end_of_a_share_names_what_the_tenants_tokens_carry_and_reaches_no_other_guest() {
    for transport in TRANSPORTS {
        let cluster = one_node().start().await;
        let (shop, [acme, globex, _]) = customers(&cluster).await;
        let (till, rival) = (acme.add_client("till", json!({})).await, globex.add_client("rival", json!({})).await);
        let (ours, theirs) = (shop.client_token("acme").await.unwrap(), shop.client_token("globex").await.unwrap());

        share_api(&cluster, API, json!(["globex"])).await.expect(200);

        for client in [&shop.client, &till] {
            let events = transport.join(&shop.node, client).await.1;
            assert_eq!(events.len(), 1, "{events:#?}");
            assert_members(&events[0], json!({ "type": "share_revoked", "tenant_id": "acme" }));
            let carries =
                |token| jwt::claims(token)["quorate_shares"].to_string().contains(text(&events[0]["share_id"]));
            assert!(carries(&ours) && !carries(&theirs));
        }
        assert!(transport.join(&shop.node, &rival).await.1.is_empty());
    }
}

#[tokio::test]
async fn a_reader_starts_again_when_its_client_gains_a_tenant_whose_past_it_has_not_heard() {
    for transport in TRANSPORTS {
        let cluster = one_node().start().await;
        let acme = Tenant::create(&cluster, "acme").await;
        Tenant::create(&cluster, "globex").await;
        let shop = Shop::open(&cluster, json!(["globex"])).await;
        let till = shop.node.acting_as(&acme.add_client("till", json!({})).await);
        till.revoke_session(&till.open_session("ada").await).await.unwrap();
        let (mut reader, heard) = transport.join(&shop.node, &shop.client).await;
        assert!(heard.is_empty());

        shop.serve(&cluster, json!("*")).await;

        assert_eq!(reader.rest().await.last().unwrap()["code"], "tenants_changed");
        let mut again = transport.open(&shop.node, &shop.client, reader.last_id.as_deref()).await.unwrap();
        assert_eq!(again.next().await.unwrap()["type"], "reset");
        assert_members(&again.next().await.unwrap(), json!({ "type": "session_revoked", "tenant_id": "acme" }));
        // gRPC's field is always a list.
        let tenants = again.next().await.unwrap()["tenants"].clone();
        assert!(tenants == "*" || tenants == json!(["*"]), "{tenants}");
    }
}
