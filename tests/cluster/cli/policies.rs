//! `quorate policies`.

use std::fs;

use quorate_harness::assert_members;
use serde_json::json;

use super::row;
use crate::one_node;

#[tokio::test]
async fn each_kind_of_holder_has_policies_of_its_own() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    admin.text("users create ada@example.com --id ada --no-password").await;

    for (holder, cell) in [
        ("--user ada@example.com", "user:ada"),
        ("--role editor", "role:editor"),
        ("--group staff/london", "group:staff/london"),
        ("--client app", "client:app"),
        ("--template", "-"),
    ] {
        let line = |action: &str, flags: &str| format!("policies {action} p {holder}{flags}");
        admin.refuses(&line("change", " --action read"), &["there is no"]).await;
        admin.text(&line("create", " --resource reports --action read --condition department=finance")).await;
        admin.refuses(&line("create", " --resource other --action read"), &["exists"]).await;
        let changed = admin.json(&line("change", " --add-action publish,write --remove-action read")).await;
        assert_members(&changed, json!({ "actions": ["write", "publish"], "conditions": { "department": "finance" } }));
        assert_eq!(admin.json(&line("set", " --resource all --action read")).await["conditions"], json!({}));
        assert_eq!(row(&admin.text(&line("show", "")).await, "holder")[1], cell);
        assert_eq!(row(&admin.text(&format!("policies list {holder}")).await, "p")[1..4], [cell, "all", "read"]);
    }
    assert_eq!(admin.json("policies list").await.as_array().unwrap().len(), 5);
    admin.refuses("policies delete p --role editor", &["--yes"]).await;
    admin.text("policies delete p --role editor --yes").await;
    assert_eq!(admin.json("policies list --kind role").await, json!([]));

    for line in
        ["policies delete p --yes", "policies show p --role a --group b", "policies set p --role a --action read"]
    {
        assert_eq!(admin.run(line).await.code, Some(2), "{line}");
    }
}

#[tokio::test]
async fn a_change_keeps_the_conditions_that_it_does_not_name() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    let (start, end) = ("2030-01-01T00:00:00Z", "2031-01-01T00:00:00Z");
    let flags = format!("--resource r --action read --condition a=1 --condition-json b=2 --valid-from {start}");
    admin.text(&format!("policies set p --role editor {flags}")).await;

    let changed = admin.json(&format!("policies change p --role editor --category news --valid-until {end}")).await;
    let validity = json!({ "start": start, "end": end });
    assert_eq!(
        changed["conditions"],
        json!({ "a": "1", "b": 2, "category_scopes": ["news"], "validity_time": validity })
    );
    let changed =
        admin.json("policies change p --role editor --remove-condition validity_time --remove-condition a").await;
    assert_eq!(changed["conditions"], json!({ "b": 2, "category_scopes": ["news"] }));
    admin.refuses("policies change p --role editor", &["nothing to change"]).await;
    let rounded = admin.run("policies change p --role editor --condition-json b=12345678901234567890123").await;
    assert_eq!(rounded.code, Some(2));
}

#[tokio::test]
async fn a_template_is_assigned_to_all_of_the_users_or_to_none() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    admin.text("users create ada@example.com --id 1 --no-password").await;
    admin.text("users create grace@example.com --id grace --no-password").await;
    admin.text("policies create reader --template --resource reports --action read").await;
    fs::write(cluster.dir().join("people"), "ada@example.com\r\n\r\ngrace\r\n").unwrap();

    admin.refuses("policies assign reader --user 1,nobody", &["nobody", "404"]).await;
    assert_eq!(admin.json("policies list --kind user").await, json!([]));
    assert_eq!(admin.json("policies assign reader --users-file people").await, json!({ "assigned_count": 2 }));
    admin.text("policies change reader --template --add-action export").await;
    let followed = admin.json("policies show reader --user 1").await;
    assert_members(&followed, json!({ "template": true, "actions": ["read", "export"] }));

    admin.text("policies change reader --user 1 --add-action write").await;
    admin.refuses("policies assign reader --users-file people", &["--yes"]).await;
    assert_eq!(admin.json("policies show reader --user 1").await["template"], false);
    admin.text("policies assign reader --users-file people --yes").await;

    admin.text("policies assign writer --user grace --resource reports --action write").await;
    admin.text("policies delete reader --template --yes").await;
    let left = admin.json("policies list").await;
    assert!(left.as_array().unwrap().len() == 1 && left[0]["policy_id"] == "writer", "{left}");
}
