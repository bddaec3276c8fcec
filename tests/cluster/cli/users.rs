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
    assert_eq!(admin.json("users list --tenant shop --search OND@").await, json!([bond]));
    assert_eq!(admin.json("users list --tenant shop --username ADA").await[0]["id"], 42);
    assert_eq!(admin.json("users list --tenant shop --email-unproven").await, json!([]));
    assert_eq!(row(&admin.text("users lookup ada 007 --tenant shop").await, "007")[1], "bond@example.com");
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
async fn a_user_is_changed_field_by_field() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    let flags = "--id 1 --name Ada --email-verified --role a,b --group g --attribute x=1 --attribute-json y=[2]";
    admin.text(&format!("users create ada@example.com --no-password {flags}")).await;

    let changed = admin.json("users change ada@example.com --email new@example.com --username ada --name=").await;
    assert_members(&changed, json!({ "email_verified": false, "username": "ada", "name": null, "roles": ["a", "b"] }));
    let flags = "--email-verified --add-role c,b --remove-role a --add-group h,i --remove-attribute x --attribute z=3";
    let changed = admin.json(&format!("users change ada {flags}")).await;
    assert_members(&changed, json!({ "email_verified": true, "roles": ["b", "c"], "groups": ["g", "h,i"] }));
    assert_eq!(changed["attributes"], json!({ "y": [2], "z": "3" }));
    let changed = admin.json("users change 1 --role= --group j --clear-attributes --email-verified false").await;
    assert_members(&changed, json!({ "roles": [], "groups": ["j"], "email_verified": false }));
    assert_eq!(changed["attributes"], json!({}));

    assert!(admin.run("users change 1 --remove-role admn").await.stderr.contains("admn is not among the roles"));
    admin.refuses("users change 1 --add-role a --remove-role a", &["both"]).await;
    admin.refuses("users change 1", &["nothing to change"]).await;
    admin.refuses("users delete ada --yes", &["404"]).await;
    assert_eq!(admin.json("users delete new@example.com --yes").await, json!({ "deleted": "1" }));
}

#[tokio::test]
async fn a_users_password_is_set_and_their_authenticator_cleared() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    fs::write(cluster.dir().join("hash"), BCRYPT).unwrap();
    fs::write(cluster.dir().join("users.csv"), "id,email,totp_secret\nada,ada@example.com,JBSWY3DPEHPK3PXP").unwrap();
    assert_eq!(admin.json("users create bob@example.com --password-hash-file hash").await["password"], "bcrypt");
    admin.text("users import users.csv").await;

    admin.refuses("users password ada", &["--password-file"]).await;
    assert_eq!(admin.env("QUORATE_PASSWORD", PASSWORD).json("users password ada").await["otp"], true);
    admin.refuses("users clear-otp ada", &["--yes"]).await;
    admin.text("users clear-otp ada@example.com --yes").await;
    assert_eq!(admin.json("users show ada").await["otp"], false);
    sign_in(node, "default").await.unwrap();
}

#[tokio::test]
async fn an_import_is_checked_whole_goes_in_batches_and_can_go_on_from_the_one_that_failed() {
    let cluster = one_node().flag("--max-users-per-tenant", 2099).start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    let count = async || admin.json("users list").await.as_array().unwrap().len();
    let mut users: Vec<_> = (1..=2100).map(|id| json!({ "id": id, "email": format!("u{id}@example.com") })).collect();

    users[1499]["email"] = json!("not an address");
    fs::write(cluster.dir().join("users.json"), json!(users).to_string()).unwrap();
    admin.refuses("users import users.json", &["line 1, user 1500 (not an address)", "email"]).await;
    assert_eq!(count().await, 0);

    users[1499] = json!({ "id": 1500, "email": "ada@example.com", "password_hash": BCRYPT });
    // Larger than any other file may be.
    fs::write(cluster.dir().join("users.json"), " ".repeat(1 << 20) + &json!({ "users": users }).to_string()).unwrap();
    let run = admin.refuses("users import users.json", &["users 2001 to 2100", "--skip 2000"]).await;
    assert!(run.stderr.contains("imported 1000 of 2100\n"), "{run:#?}");
    assert_eq!(count().await, 2000);

    admin.refuses("users import users.json", &["user 1 (u1@example.com)", "409", "--skip-existing"]).await;
    admin.text("users delete 1 --yes").await;
    assert_eq!(admin.json("users import users.json --skip 2000").await, json!({ "imported": 100 }));
    assert_eq!(count().await, 2099);
    assert_members(&admin.json("users show 1500").await, json!({ "id": 1500, "password": "bcrypt" }));
    sign_in(cluster.node(0), "default").await.unwrap();
    admin.refuses("users import users.json --skip 2100", &["nothing to import"]).await;
}

#[tokio::test]
async fn a_batch_that_is_too_large_is_made_smaller() {
    // The first batch is so far beyond the limit that the node hangs up on it.
    let cluster = one_node().flag("--max-body-bytes", "128KiB").start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    let groups: Vec<_> = (0..30).map(|n| format!("/{n}/{}", "a long path ".repeat(8).trim())).collect();
    let users: Vec<_> =
        (1..=1000).map(|id| json!({ "email": format!("u{id}@example.com"), "groups": groups })).collect();
    fs::write(cluster.dir().join("users.json"), json!(users).to_string()).unwrap();

    assert_eq!(admin.text("users import users.json").await, "Users imported: 1000.\n");

    assert_eq!(admin.json("users list --email u1000@example.com").await[0]["groups"], json!(groups));
}

#[tokio::test]
async fn a_file_can_be_tried_first_and_imported_again() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    let write = |text: &str| fs::write(cluster.dir().join("users.csv"), text).unwrap();
    let first = format!("id,email,password\n1,ada@example.com,{BCRYPT}\n,ben@example.com,\n");

    write(&first);
    assert_eq!(admin.json("users import users.csv --dry-run").await, json!({ "imported": 0, "to_import": 2 }));
    assert_eq!(admin.json("users list").await, json!([]));
    admin.text("users import users.csv").await;
    sign_in(cluster.node(0), "default").await.unwrap();
    admin.refuses("users import users.csv", &["line 3 (ben@example.com)", "409"]).await;

    write(&format!("{first}3,cai@example.com,\n4,no address,\n"));
    admin.refuses("users import users.csv --skip-existing", &["line 5 (no address)"]).await;
    let again = admin.json("users import users.csv --skip-existing --skip-invalid").await;
    assert_eq!(again, json!({ "imported": 1, "existing": 2, "invalid": 1 }));
    assert_eq!(admin.json("users show 1").await["password"], "argon2id");

    write("id,email\n9,ADA@example.com\n");
    admin.refuses("users import users.csv --skip-existing", &["line 2", "another user's"]).await;
}

async fn sign_in(node: &Node, tenant: &str) -> Result<Value, Failure> {
    let request = json!({ "identity": "ada@example.com", "password": PASSWORD, "tenant": tenant });
    node.post("/v1/auth/login").json(request).outcome(200).await
}
