//! `quorate apply` and `quorate export`: the file, the output and the exit status.

use std::fs;

use quorate_actors::tenant::Tenant;
use quorate_harness::Credentials;
use serde_json::json;

use crate::one_node;

const SECRET: &str = "the-secret-of-the-till-6d1f";
const FILE: &str = r#"
[tenants.acme]
name = "Acme"

[tenants.acme.clients.till]
grant_types = ["client_credentials"]
client_secret = { file = "till.secret" }

[tenants.acme.clients."shop.eu"]
grant_types = ["client_credentials"]
client_secret = { env = "SHOP_SECRET" }

[tenants.acme.policies.reader]
resource = "docs"
actions = ["read"]
conditions.validity_time.end = 2040-01-01T00:00:00Z
"#;

#[tokio::test]
async fn the_status_of_a_dry_run_tells_drift_and_secrets_come_from_files_and_variables() {
    let cluster = one_node().start().await;
    let (node, folder) = (cluster.node(0), cluster.dir().join("config"));
    let admin = cluster.admin(node).await.env("SHOP_SECRET", SECRET);
    fs::create_dir(&folder).unwrap();
    fs::write(folder.join("cluster.toml"), FILE).unwrap();
    fs::write(folder.join("till.secret"), format!("{SECRET}\r\n")).unwrap();

    let plan = admin.run("apply config/cluster.toml --dry-run").await;
    assert!(plan.code == Some(3) && plan.stdout.ends_with("Would create 4, change 0 and delete 0.\n"), "{plan:#?}");
    let applied = admin.text("apply config/cluster.toml").await;
    assert!(applied.contains("+ tenants.acme.clients.\"shop.eu\"\n") && !applied.contains(SECRET), "{applied}");
    for id in ["till", "shop.eu"] {
        node.acting_as(&Credentials { id: id.into(), secret: SECRET.into() }).client_token().await.unwrap();
    }
    let again = admin.text("apply config/cluster.toml --dry-run").await;
    assert_eq!(again, "? tenants.default.clients.app is not in the file; --prune deletes it\nNo changes.\n");
    assert_eq!(admin.run("apply config/cluster.toml --dry-run --prune").await.code, Some(3));

    Tenant::named(&cluster, "acme").await.patch("", json!({ "name": "By \u{202e}hand" })).await.expect(200);
    let drift = admin.run("apply config/cluster.toml --dry-run").await;
    assert!(drift.code == Some(3) && drift.stdout.contains(r#"name: "By \U0000202Ehand" -> "Acme""#), "{drift:#?}");

    assert_eq!(admin.text("export --output exported.toml").await, "");
    assert_eq!(fs::read_to_string(cluster.dir().join("exported.toml")).unwrap(), admin.text("export").await);
    assert_eq!(admin.json("apply exported.toml --prune").await["changes"], json!([]));
}

#[tokio::test]
async fn every_mistake_is_given_by_line_and_no_secret_is_repeated() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    let before = admin.text("export").await;
    let mistaken = FILE
        .replace("{ file = \"till.secret\" }", &format!("\"{SECRET}\""))
        .replace("[\"read\"]", "[\"read\"]\nefect = \"allow\"")
        + "\n[tenants.acme.clients.web]\ngrant_types = []\nscopes = [\n  \"fine\",\n  \"not fine\",\n]\n";
    fs::write(cluster.dir().join("a.toml"), mistaken).unwrap();
    fs::write(cluster.dir().join("b.toml"), format!("[tenants.a]\n\nsecret = {SECRET}")).unwrap();

    let run = admin.refuses("apply a.toml", &["4 mistakes", "nothing was changed"]).await;

    let expected = [
        "a.toml:7: tenants.acme.clients.till: client_secret: it must be { env",
        "a.toml:11: tenants.acme.clients.\"shop.eu\": client_secret: the variable SHOP_SECRET is not set",
        "a.toml:16: tenants.acme.policies.reader: efect: unknown field",
        "a.toml:23: tenants.acme.clients.web: scopes[1]: it must",
    ];
    assert!(run.stderr.lines().zip(expected).all(|(line, start)| line.starts_with(start)), "{}", run.stderr);
    let unparsed = admin.refuses("apply b.toml", &["b.toml:3"]).await;
    assert!(!run.stderr.contains(SECRET) && !unparsed.stderr.contains(SECRET));
    assert_eq!(admin.text("export").await, before);
}

#[tokio::test]
async fn pruning_asks_only_before_it_deletes_users() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    admin.text("export -o bare.toml").await;
    Tenant::create(&cluster, "empty").await;
    assert!(admin.text("apply bare.toml --prune").await.starts_with("- tenants.empty\n"));

    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;
    admin.refuses("apply bare.toml --prune", &["--yes"]).await;
    acme.get("/users/ada").await.expect(200);
    assert!(admin.text("apply bare.toml --prune --yes").await.starts_with("- tenants.acme and its users (1)\n"));
}
