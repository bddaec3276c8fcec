//! Whatever the admin API can do, the command line can do. A new route fails this until it has a command.

use std::collections::BTreeSet;

use serde_json::Value;

use super::text;
use crate::one_node;

/// Each command, and the operations of `/openapi.json` that it stands for.
const COMMANDS: &str = "
    login: operator_login renew_login
    logout: logout
    apply: apply_configuration
    export: export_configuration
    audit: search_audit search_tenant_audit
    backup: backup
    backups list: show_backups
    backups take: request_backup
    sweep: sweep
    api-tokens list: list_api_tokens
    api-tokens create: create_api_token
    api-tokens revoke: revoke_api_token
    cluster status: show_cluster
    cluster vitals: show_vitals
    cluster holders: list_holders
    cluster prefer-region: update_cluster
    cluster set-role: update_member
    cluster remove: remove_member
    cluster reseal: reseal
    cluster transfer-leader: transfer_leader
    cluster verify: compare_states
    keys list: list_keys
    keys show: show_key
    keys rotate: rotate_key
    keys invalidate: invalidate_key
    keys clean: clean_keys
    keys leaked: replace_leaked_key
    keys import: import_key
    keys share: share_key
    operators list: list_operators
    operators show: show_operator
    operators create: create_operator
    operators delete: delete_operator
    operators lock: lock_operator
    operators unlock: unlock_operator
    operators promote: promote_operator
    operators password: set_password
    operators recover: recover_operator
    operators sessions list: list_operator_sessions
    operators sessions end: end_operator_session
    apis list: list_apis
    apis show: show_api
    apis share: share_api
    apis delete: delete_api
    tenants list: list_tenants
    tenants show: show_tenant
    tenants usage: show_usage
    tenants create: create_tenant
    tenants change: change_tenant
    tenants suspend: suspend_tenant
    tenants resume: resume_tenant
    tenants delete: delete_tenant
    api-keys list: list_api_keys
    api-keys show: show_api_key
    api-keys create: create_api_key
    api-keys revoke: revoke_api_key
    clients list: list_clients
    clients show: show_client
    clients create: create_client
    clients change: change_client
    clients revoke: revoke_client
    clients secret: new_client_secret
    clients end-previous-secret: end_previous_secrets
    clients delete: delete_client
    users list: list_users
    users lookup: look_up_users
    users show: show_user
    users create: create_user
    users import: import_users
    users change: change_user
    users clear-otp: clear_user_otp
    users clear-passkeys: clear_user_passkeys
    users lock: lock_user
    users unlock: unlock_user
    users delete: delete_user
    sessions list: list_tenant_sessions
    sessions show: show_tenant_session
    sessions revoke: revoke_tenant_session revoke_tenant_subject revoke_tenant_sessions
    token inspect: gather_verdicts
    impersonations list: list_impersonations
    impersonations show: show_impersonation
    impersonations start: impersonate
    impersonations end: end_impersonation
    policies list: list_templates list_policies list_role_policies list_group_policies list_client_policies
    policies list: list_user_policies list_all_role_policies list_all_group_policies list_all_client_policies
    policies show: show_template show_policy show_role_policy show_group_policy show_client_policy
    policies create: create_template create_policy
    policies set: put_template put_policy put_role_policy put_group_policy put_client_policy
    policies change: change_policy
    policies delete: delete_template delete_policy delete_role_policy delete_group_policy delete_client_policy
    policies assign: bulk_assign
    providers list: list_providers
    providers show: show_provider
    providers create: create_provider
    providers change: change_provider
    providers delete: delete_provider
    providers links: list_links
    providers link: create_link
    providers unlink: delete_link
    webhooks list: list_webhooks
    webhooks show: show_webhook
    webhooks create: create_webhook
    webhooks change: change_webhook
    webhooks secret: new_webhook_secret
    webhooks delete: delete_webhook";

/// The fields whose flags are not named after them.
const RENAMED: [(&str, &str); 5] = [
    ("claim_mappings", "--claim"),
    ("directories", "--directory"),
    ("enabled", "--disabled"),
    ("id", "[ID]"),
    ("client_id", "[ID]"),
];

#[tokio::test]
async fn every_admin_route_has_a_command_and_every_field_a_flag() {
    let cluster = one_node().start().await;
    let cli = cluster.cli(cluster.node(0));
    let document = cluster.node(0).get("/openapi.json").send().await.expect(200);

    let is_admin = |path: &str| ["/v1/admin/", "/v1/tenants", "/v1/apis"].iter().any(|start| path.starts_with(start));
    let routes = members(&document["paths"]).filter(|(path, _)| is_admin(path)).flat_map(|(_, route)| members(route));
    let mut uncovered: BTreeSet<_> = routes.map(|(_, operation)| text(&operation["operationId"])).collect();
    for (command, operations) in COMMANDS.lines().filter_map(|line| line.trim().split_once(": ")) {
        cli.text(&format!("{command} --help")).await;
        operations.split(' ').for_each(|name| assert!(uncovered.remove(name), "the API has no {name}"));
    }
    assert!(uncovered.is_empty(), "no command for {uncovered:?}");

    for (schema, commands) in [
        ("NewClient", &["clients create"][..]),
        ("ProviderFields", &["providers create", "providers change"]),
        ("NewUser", &["users create"]),
        ("UserChange", &["users change", "users password"]),
        ("SettingsChange", &["tenants change"]),
    ] {
        let mut help = String::new();
        for command in commands {
            help += &cli.text(&format!("{command} --help")).await;
        }
        for (field, _) in members(&document["components"]["schemas"][schema]["properties"]) {
            let flag = format!("--{}", field.trim_end_matches('s').replace('_', "-"));
            let is_renamed = RENAMED.iter().any(|(name, flag)| name == field && help.contains(flag));
            assert!(help.contains(&flag) || is_renamed, "no flag for {field} of {schema}");
        }
    }
}

fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().expect("an object").iter()
}
