//! Finding users: by a whole name, by a part of one, and many at once.

use std::time::Duration;

use futures_util::FutureExt;
use quorate_actors::clock;
use quorate_actors::policies::encoded;
use quorate_actors::tenant::{Tenant, assert_names};
use quorate_service::identity::UserFilter;
use quorate_service::infra::PageRequest;
use quorate_service::tokens::UserCredential;
use quorate_service::{Call, Secret};
use serde_json::{Value, json};

use crate::one_node;

fn ids_of(users: &[Value]) -> Value {
    users.iter().map(|user| user["id"].clone()).collect()
}

async fn add_people(tenant: Tenant<'_>) {
    let users = json!([
        { "id": 7, "email": "Ada@Example.com", "name": "Ada Lovelace", "username": "countess" },
        { "id": "g", "email": "grace@navy.example", "name": "Grace Hopper", "email_unproven": true },
        { "id": "countess", "email": "zoe@example.com", "name": "Zoe\u{308} Οδοσκι" },
    ]);
    tenant.post("/users/import", json!({ "users": users })).await.expect(201);
}

#[tokio::test]
async fn users_are_found_by_part_of_a_name_a_username_or_an_address() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    add_people(acme).await;
    let found = async |query: &str| ids_of(&acme.list(&format!("/users?{query}")).await);

    for (text, ids) in [
        ("LOVE", json!([7])),
        (" hopper  NAVY ", json!(["g"])),
        ("a@example.c", json!([7])),
        ("countess", json!([7, "countess"])),
        ("ZOË ΟΔΟΣ", json!(["countess"])),
        ("ada hopper", json!([])),
        (" ", json!([7, "countess", "g"])),
    ] {
        assert_eq!(found(&format!("search={}", encoded(text))).await, ids, "{text}");
    }
    for (query, ids) in [
        ("username=COUNTESS", json!([7])),
        ("username=count", json!([])),
        ("username=ada@example.com", json!([])),
        ("username=countess&email=ada@example.com", json!([7])),
        ("username=countess&email=zoe@example.com", json!([])),
        ("username=countess&search=hopper", json!([])),
        ("email_unproven=true", json!(["g"])),
        ("email_unproven=false&search=example", json!([7, "countess"])),
    ] {
        assert_eq!(found(query).await, ids, "{query}");
    }
    assert_eq!(acme.get("/users/g").await.expect(200)["email_unproven"], true);
    assert_eq!(ids_of(&acme.pages("/users?search=example", 1).await), json!([7, "countess", "g"]));
    assert_names(&acme.get("/users?email_unproven=yes").await, 400, "email_unproven");
    assert_names(&acme.get(&format!("/users?search={}", "a".repeat(257))).await, 400, "search");
}

#[tokio::test]
async fn a_search_that_runs_out_of_time_goes_on_where_it_stopped() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.import(&Vec::from_iter((0..1000).map(|number| format!("u{number:03}")))).await;
    let (service, token) = (cluster.service(), Secret::new(acme.add_admin("zoe").await.access_token));
    let credential = UserCredential::bearer(token);
    let admin = service.user_auth.authenticate_admin(&Call::default(), &credential, None).await.unwrap();
    let (filter, first) =
        (UserFilter { search: Some("u999@".into()), ..UserFilter::default() }, PageRequest::default());

    let mut search = Box::pin(service.users.list(&admin, &filter, &first));
    assert!(search.as_mut().now_or_never().is_none(), "it lets other requests in");
    clock::advance(Duration::from_secs(1));
    let page = search.await.unwrap();

    assert!(page.items.is_empty());
    let rest = acme.get(&format!("/users?search=u999@&cursor={}", page.next.unwrap())).await.expect(200);
    assert_eq!((&rest["items"][0]["id"], &rest["next"]), (&json!("u999"), &json!(null)));
}

#[tokio::test]
async fn one_lookup_finds_many_users_of_its_own_tenant() {
    let cluster = one_node().start().await;
    let (acme, other) = (Tenant::create(&cluster, "acme").await, Tenant::create(&cluster, "other").await);
    add_people(acme).await;
    let names = json!({ "users": ["GRACE@navy.example", "nobody", 7, "countess", "Countess", ""] });

    let found = acme.post("/user-lookup", names.clone()).await.expect(200);

    let found = found["items"].as_array().unwrap();
    assert_eq!(ids_of(found), json!(["g", 7, "countess", 7]));
    let ada =
        json!({ "given": "7", "id": 7, "email": "Ada@Example.com", "username": "countess", "name": "Ada Lovelace" });
    assert_eq!(found[1], ada);
    assert_eq!(other.post("/user-lookup", names).await.expect(200)["items"], json!([]));
    assert_names(&acme.post("/user-lookup", json!({ "users": vec!["g"; 1001] })).await, 400, "users");
}
