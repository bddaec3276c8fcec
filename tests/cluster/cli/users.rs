//! `quorate users`.

use std::fs;

use quorate_harness::{Failure, Node, assert_members, refused};
use serde_json::{Value, json};

use super::row;
use crate::one_node;

const PASSWORD: &str = "the password of ada";
/// Of that password.
const BCRYPT: &str = "$2b$04$QuorateCliImportTestS.gJEHZ/dS0.KvpXVokLakml0cPHUHIiu";

#[tokio::test]
async fn a_user_is_created_locked_unlocked_and_deleted() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    fs::write(cluster.dir().join("password"), PASSWORD).unwrap();
    admin.text("tenants create shop").await;

    admin.refuses("users create ada@example.com --tenant shop", &["--password-file"]).await;
    let flags = "--id 42 --username ada --name Ada --email-verified --role admin,buyer --group a,b --group c";
    let created =
        admin.json(&format!("users create ada@example.com --tenant shop --password-file password {flags}")).await;
    assert_members(&created, json!({ "id": 42, "tenant_id": "shop", "name": "Ada", "email_verified": true }));
    assert_members(&created, json!({ "roles": ["admin", "buyer"], "groups": ["a,b", "c"], "password": "argon2id" }));
    let bond = admin.json("users create bond@example.com --tenant shop --id 007 --no-password").await;
    assert_members(&bond, json!({ "id": "007", "password": null, "email_verified": false }));
    sign_in(node, "shop").await.unwrap();

    let table = admin.text("users list --tenant shop").await;
    assert_eq!(row(&table, "42")[1..], ["ada@example.com", "ada", "admin,buyer", "no"]);
    assert_eq!(admin.json("users list --tenant shop --email BOND@example.com").await, json!([bond]));
    assert_eq!(admin.json("users list").await, json!([]));
    admin.refuses("users show 42", &["404"]).await;

    assert_eq!(row(&admin.text("users lock 42 --tenant shop").await, "locked")[1], "yes");
    assert_eq!(sign_in(node, "shop").await, refused("locked"));
    assert_eq!(admin.json("users unlock 42 --tenant shop").await["locked"], false);
    sign_in(node, "shop").await.unwrap();

    assert_eq!(admin.json("users delete 42 --tenant shop --yes").await, json!({ "deleted": "42" }));
    assert_eq!(sign_in(node, "shop").await, refused("invalid_credentials"));
}

#[tokio::test]
async fn an_import_goes_in_batches_and_can_go_on_from_the_one_that_failed() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    let count = async || admin.json("users list").await.as_array().unwrap().len();
    let mut users: Vec<_> = (1..=2100).map(|id| json!({ "id": id, "email": format!("u{id}@example.com") })).collect();

    users[1499]["email"] = json!("not an address");
    fs::write(cluster.dir().join("users.json"), json!(users).to_string()).unwrap();
    let run = admin.refuses("users import users.json", &["users 1001 to 2000", "email", "--skip 1000"]).await;
    assert!(run.stderr.contains("imported 1000 of 2100\n"), "{run:#?}");
    assert_eq!(count().await, 1000);

    users[1499] = json!({ "id": 1500, "email": "ada@example.com", "password_hash": BCRYPT });
    // Larger than any other file may be.
    fs::write(cluster.dir().join("users.json"), " ".repeat(1 << 20) + &json!({ "users": users }).to_string()).unwrap();
    admin.refuses("users import users.json", &["users 1 to 1000", "409"]).await;
    assert_eq!(admin.json("users import users.json --skip 1000").await, json!({ "imported": 1100 }));
    assert_eq!(count().await, 2100);
    assert_members(&admin.json("users show 1500").await, json!({ "id": 1500, "password": "bcrypt" }));
    sign_in(cluster.node(0), "default").await.unwrap();
    admin.refuses("users import users.json --skip 2100", &["nothing to import"]).await;
}

async fn sign_in(node: &Node, tenant: &str) -> Result<Value, Failure> {
    let request = json!({ "identity": "ada@example.com", "password": PASSWORD, "tenant": tenant });
    node.post("/v1/auth/login").json(request).outcome(200).await
}
