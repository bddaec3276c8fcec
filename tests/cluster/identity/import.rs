//! A password hash from another system is replaced, however many nodes meet it at once.

use futures_util::future::join_all;
use quorate_actors::tenant::{BCRYPT, OLD_PASSWORD, PASSWORD, Tenant, email};
use quorate_harness::refused;
use serde_json::json;

use crate::blueprints::with_mail::three_nodes;

/// Of `password`, from the test vectors of the Argon2 reference implementation.
const ARGON2I: &str = "$argon2i$v=19$m=256,t=2,p=1$c29tZXNhbHQ$iekCn0Y3spW+sCcFanM2xBT63UP2sghkUoHLIUpWRS8";

#[tokio::test]
async fn a_foreign_hash_is_replaced_at_the_next_sign_in_and_no_session_ends_for_it() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let hashes = BCRYPT.map(|hash| (hash, OLD_PASSWORD)).into_iter().chain([(ARGON2I, "password")]);

    for (id, (hash, password)) in hashes.enumerate() {
        let (name, path) = (id.to_string(), format!("/users/{id}"));
        let user = json!({ "id": id, "email": email(&name), "password_hash": hash });
        let made = acme.post("/users", user).await.expect(201);
        assert_eq!(made["password"] == "bcrypt", hash.starts_with("$2"), "{made}");
        for wrong in [PASSWORD, hash] {
            assert_eq!(acme.try_sign_in(&name, json!({ "password": wrong })).await, refused("invalid_credentials"));
        }
        assert_eq!(acme.get(&path).await.expect(200), made);

        let sign_in = |node| acme.on(node).try_sign_in(&name, json!({ "password": password }));
        let at_once = join_all(cluster.nodes().iter().map(sign_in)).await;

        assert_eq!(acme.get(&path).await.expect(200)["password"], "argon2id");
        for session in at_once {
            acme.assert_valid(&session.unwrap().access_token).await;
        }
        sign_in(cluster.node(2)).await.unwrap();
    }
}
