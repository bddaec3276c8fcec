//! `tests/fixtures/release-1-spellings` is a data folder in which release 1 stored two spellings of one address as two
//! users, each with a password in the same Unicode form as their address.

use quorate_actors::tenant::Tenant;
use quorate_harness::{jwt, refused};
use serde_json::json;

use crate::storage::stored_formats::with_data_folder;

#[tokio::test]
async fn two_spellings_that_release_1_stored_each_sign_in_and_can_be_edited() {
    let cluster = with_data_folder("release-1-spellings");
    cluster.node(0).start().await;
    cluster.leader().await;
    let default = Tenant::named(&cluster, "default").await;
    let (composed, decomposed) = ("zo\u{eb}@b\u{fc}cher.example", "zoe\u{308}@bu\u{308}cher.example");

    for (id, own, other, passwords) in [
        ("composed", composed, decomposed, ["un caf\u{e9} noir", "un cafe\u{301} noir"]),
        ("decomposed", decomposed, composed, ["un th\u{e9} vert", "un the\u{301} vert"]),
    ] {
        let path = format!("/users/{id}");
        default.patch(&path, json!({ "name": "Zoë", "email": own.to_uppercase() })).await.expect(200);
        default.patch(&path, json!({ "email": other })).await.expect_problem(409);

        for password in passwords {
            let session = default.try_sign_in("", json!({ "identity": own, "password": password })).await.unwrap();
            assert_eq!(jwt::claims(&session.access_token)["sub"], id);
        }
        let as_other = json!({ "identity": other, "password": passwords[0] });
        assert_eq!(default.try_sign_in("", as_other).await, refused("invalid_credentials"));
    }
    default.post("/users", json!({ "email": "zo\u{eb}@xn--bcher-kva.example" })).await.expect_problem(409);
}
