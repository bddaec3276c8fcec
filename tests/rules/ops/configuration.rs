//! Configuration as code, as the admin API has it. `tests/cluster/cli/apply.rs` has the file.

use quorate_actors::Launch;
use quorate_actors::operator::{Operator, text};
use quorate_actors::policies::policy;
use quorate_actors::signing::SigningKey;
use quorate_actors::tenant::{Tenant, assert_names, merged, onboard};
use quorate_harness::{Credentials, Reply, assert_members, refused};
use serde_json::{Value, json};

use crate::{Cluster, one_node};

const SECRET: &str = "the-secret-of-the-till-6d1f";
const HOOK_SECRET: &str = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";
const URL: &str = "http://127.0.0.1:9";

async fn start() -> (Cluster, Operator) {
    let blueprint = one_node().for_services().with_onboarding();
    let cluster = blueprint.start_untouched().await;
    let admin = Operator::admin(&cluster).await;
    (cluster, admin)
}

async fn send(admin: &Operator, configuration: &Value, options: Value) -> Reply {
    admin.post_json("configuration/apply", merged(json!({ "configuration": configuration }), options)).await
}

/// Each change, as `ACTION PATH FIELD...`.
async fn apply(admin: &Operator, configuration: &Value, options: Value) -> Vec<String> {
    let reply = send(admin, configuration, options).await.expect(200);
    let line = |change: &Value| {
        let fields = change["fields"].as_array().unwrap().iter().map(|it| &it["field"]);
        let named = fields.chain(change["secrets"].as_array().unwrap()).filter(|_| change["action"] == "change");
        let words = [text(&change["action"]).to_owned(), dotted(&change["path"])];
        words.into_iter().chain(named.map(|it| text(it).to_owned())).collect::<Vec<_>>().join(" ")
    };
    reply["changes"].as_array().unwrap().iter().map(line).collect()
}

fn dotted(path: &Value) -> String {
    path.as_array().unwrap().iter().map(text).collect::<Vec<_>>().join(".")
}

async fn export(admin: &Operator) -> Value {
    admin.get("configuration").await.expect(200)
}

fn till(fields: Value) -> Value {
    json!({ "tenants": { "acme": { "clients": { "till": merged(json!({ "grant_types": ["client_credentials"] }), fields) } } } })
}

/// Every kind of resource, with nearly every field away from its default.
fn everything() -> Value {
    let jwks = SigningKey::generate().jwks();
    let web = json!({
        "name": "The \"web\" app", "grant_types": ["authorization_code", "refresh_token"], "scopes": [],
        "redirect_uris": ["https://app.test/cb"], "post_logout_redirect_uris": ["https://app.test/"],
        "allowed_origins": ["https://cdn.test"], "backchannel_logout_uri": format!("{URL}/logout"),
        "remember_consent": false, "claims_follow_scope": true, "introspect_own_only": true, "id_token_alg": "ES256",
        "access_token_ttl": 60, "refresh_token_ttl": 600, "refresh_grace": 5, "audiences": ["orders"], "tenants": ["globex"],
        "token_profile": { "alg": "RS256", "sub": "qualified", "role": true }, "jwks": jwks,
        "claim_mappings": [{ "claim": "team", "from": "attributes.team" }], "client_secret": SECRET,
        "require_pushed_authorization_requests": true, "dpop_bound_access_tokens": true, "own_audiences": ["orders"],
    });
    let clients = json!({
        "web": web,
        "spa": { "public": true, "grant_types": ["authorization_code"], "redirect_uris": ["https://spa.test/"], "require_consent": false },
        "gate": { "grant_types": [], "tls_client_auth_san_dns": "gate.test", "enabled": false },
        "job": { "grant_types": ["client_credentials"], "workload": [{ "issuer": "https://ci.test", "subject": "job", "jwks": jwks }] },
        "quorate:acme": { "access_token_ttl": 120, "allowed_origins": ["https://admin.test"] },
    });
    let providers = json!({
        "idp": {
            "issuer_url": format!("{URL}/idp"), "client_id": "quorate", "client_secret": SECRET, "auto_link": false,
            "claim_names": { "groups": "realm.roles" }, "required_claims": { "hd": ["acme.test"] }, "pkce": false,
        },
        "hub": { "preset": "github", "client_id": "quorate", "emails_endpoint": "", "claim_names": { "username": "" } },
    });
    let conditions =
        json!({ "validity_time": { "end": "2040-01-01T00:00:00Z" }, "category_scopes": ["a"], "level": 1.5 });
    let settings = json!({
        "sign_in": "backend", "backend": { "login_url": format!("{URL}/login"), "secret": SECRET }, "registration": true,
        "permission_levels": [], "admin_role": "owner", "client_registration": "open", "registration_audiences": [],
    });
    json!({
        "apis": { "orders": { "tenants": "*", "owner": "acme" } },
        "tenants": {
            "acme": {
                "name": "Acme", "domains": ["acme.test"], "quotas": { "sessions": 100 }, "settings": settings,
                "clients": clients, "providers": providers,
                "policies": { "reader": { "resource": "docs", "actions": ["read", "approve"], "conditions": conditions } },
                "role_policies": { "editor": { "docs": policy("docs:write") } },
                "group_policies": { "/staff/eu": { "docs": policy("docs:read") } },
                "webhooks": { "audit": { "url": format!("{URL}/hook"), "events": ["key_revoked"], "secret": HOOK_SECRET } },
            },
            "globex": {
                "clients": { "shop": { "grant_types": ["client_credentials"], "audiences": ["orders"] } },
                "client_policies": { "web": { "docs": policy("docs:read") } },
            },
        },
    })
}

#[tokio::test]
async fn a_dry_run_tells_what_a_run_then_does_and_a_second_run_changes_nothing() {
    let ((cluster, admin), configuration) = (start().await, everything());
    let empty = export(&admin).await;

    let foretold = apply(&admin, &configuration, json!({ "dry_run": true })).await;
    assert_eq!((foretold.len(), export(&admin).await), (16, empty));
    assert_eq!(apply(&admin, &configuration, json!({})).await, foretold);

    let web = Tenant::named(&cluster, "acme").await.get("/clients/web").await.expect(200);
    assert_members(&web, json!({ "scopes": [], "refresh_grace": 5, "tenants": ["globex"], "enabled": true }));
    let events = admin.events("").await;
    assert_eq!(apply(&admin, &configuration, json!({ "prune": true })).await, [""; 0]);
    assert_eq!(admin.events("").await, events, "not even the audit trail has grown");
}

#[tokio::test]
async fn an_export_has_no_secret_changes_nothing_and_makes_an_empty_cluster_the_same() {
    let (cluster, admin) = start().await;
    apply(&admin, &everything(), json!({})).await;
    let exported = export(&admin).await;
    let shown = async |cluster: &Cluster| {
        let (acme, mut all) = (Tenant::named(cluster, "acme").await, Vec::new());
        for list in ["/clients", "/providers", "/policies", "/role-policies", "/group-policies", "/webhooks"] {
            all.extend(acme.list(list).await);
        }
        all.extend([acme.get("").await.expect(200), acme.get("/clients/quorate:acme").await.expect(200)]);
        let own = |name: &str| name == "etag" || name.ends_with("_at") || name == "has_client_secret";
        all.iter_mut().for_each(|it| it.as_object_mut().unwrap().retain(|name, _| !own(name)));
        all
    };

    assert!(
        ["null", SECRET, HOOK_SECRET, "\"client_secret\""].iter().all(|it| !exported.to_string().contains(it)),
        "{exported}"
    );
    assert_eq!(apply(&admin, &exported, json!({ "prune": true })).await, [""; 0]);
    let original = shown(&cluster).await;
    let (other, its_admin) = start().await;
    apply(&its_admin, &exported, json!({})).await;
    assert_eq!(export(&its_admin).await, exported);
    assert_eq!(shown(&other).await, original);
}

#[tokio::test]
async fn what_was_changed_by_hand_is_drift_and_a_field_that_is_left_out_goes_back_to_its_default() {
    let ((cluster, admin), mut configuration) = (start().await, everything());
    apply(&admin, &configuration, json!({})).await;
    let (acme, before) = (Tenant::named(&cluster, "acme").await, export(&admin).await);
    acme.set(json!({ "require_verified_email": true })).await;
    acme.patch("/clients/spa", json!({ "scopes": ["openid"], "access_token_ttl": 5 })).await.expect(200);
    acme.patch("/providers/idp", json!({ "default_role": "admin" })).await.expect(200);
    acme.patch("/webhooks/audit", json!({ "url": format!("{URL}/other"), "events": null })).await.expect(200);
    acme.delete("/roles/editor/policies/docs").await.expect(204);

    assert_eq!(
        apply(&admin, &configuration, json!({})).await,
        [
            "change tenants.acme settings.require_verified_email",
            "change tenants.acme.clients.spa access_token_ttl scopes",
            "change tenants.acme.providers.idp default_role",
            "create tenants.acme.role_policies.editor.docs",
            "change tenants.acme.webhooks.audit events url",
        ]
    );
    assert_eq!(export(&admin).await, before);

    configuration["tenants"]["acme"].as_object_mut().unwrap().retain(|key, _| key != "domains" && key != "quotas");
    assert_eq!(apply(&admin, &configuration, json!({})).await, ["change tenants.acme domains quotas.sessions"]);
}

#[tokio::test]
async fn a_secret_is_left_alone_unless_another_is_given_and_can_then_overlap() {
    let (cluster, admin) = start().await;
    let works = async |secret: &str| {
        cluster
            .node(0)
            .acting_as(&Credentials { id: "till".into(), secret: secret.into() })
            .client_token()
            .await
            .is_ok()
    };
    let (second, third) = ("the-second-secret-of-the-till", "the-third-secret-of-the-till");
    apply(&admin, &till(json!({ "client_secret": SECRET })), json!({})).await;

    assert_eq!(
        apply(&admin, &till(json!({ "name": "Till" })), json!({})).await,
        ["change tenants.acme.clients.till name"]
    );
    assert!(works(SECRET).await);

    let (rotated, overlap) =
        (till(json!({ "name": "Till", "client_secret": second })), json!({ "keep_previous_for": 60 }));
    let reply = send(&admin, &rotated, overlap).await;
    assert_eq!(reply.expect(200)["changes"][0]["secrets"], json!(["client_secret"]));
    assert!(!reply.text.contains(second));
    assert_eq!(apply(&admin, &rotated, json!({})).await, [""; 0]);
    assert!(works(SECRET).await && works(second).await);

    apply(&admin, &till(json!({ "client_secret": third })), json!({})).await;
    assert_eq!([works(SECRET).await, works(second).await, works(third).await], [false, false, true]);
}

#[tokio::test]
async fn sealed_secrets_are_compared_and_one_that_is_not_given_to_something_new_is_said_to_be_random() {
    let ((_cluster, admin), mut configuration) = (start().await, everything());
    let reply = send(&admin, &configuration, json!({})).await.expect(200);
    let changes = reply["changes"].as_array().unwrap().iter();
    let random: Vec<_> = changes.filter(|it| it["generated"] != json!([])).map(|it| dotted(&it["path"])).collect();
    assert_eq!(random, ["tenants.globex.clients.shop"]);

    let acme = &mut configuration["tenants"]["acme"];
    acme["settings"]["backend"]["secret"] = "another".into();
    acme["providers"]["idp"]["client_secret"] = "another".into();
    acme["webhooks"]["audit"]["secret"] = HOOK_SECRET.replace("Mf", "Ab").into();

    assert_eq!(
        apply(&admin, &configuration, json!({})).await,
        [
            "change tenants.acme settings.backend.secret",
            "change tenants.acme.providers.idp client_secret",
            "change tenants.acme.webhooks.audit secret",
        ]
    );
}

#[tokio::test]
async fn a_client_that_was_disabled_in_an_incident_stays_so_unless_the_configuration_says_otherwise() {
    let (cluster, admin) = start().await;
    apply(&admin, &till(json!({})), json!({})).await;
    Tenant::named(&cluster, "acme").await.patch("/clients/till", json!({ "enabled": false })).await.expect(200);

    assert_eq!(apply(&admin, &till(json!({})), json!({})).await, [""; 0]);
    assert_eq!(
        apply(&admin, &till(json!({ "enabled": true })), json!({})).await,
        ["change tenants.acme.clients.till enabled"]
    );
}

#[tokio::test]
async fn every_mistake_is_told_with_its_place_and_nothing_is_changed() {
    let ((_cluster, admin), mut configuration) = (start().await, everything());
    let before = export(&admin).await;
    configuration["client"] = json!({});
    let tenants = &mut configuration["tenants"];
    tenants["acme"]["clients"]["web"]["redirect_uris"][0] = "no URI".into();
    tenants["acme"]["webhooks"]["audit"]["url"] = "http://10.0.0.1/".into();
    tenants["acme"]["policies"] = json!([]);
    tenants["globex"]["colour"] = "red".into();
    tenants["globex"]["clients"]["spa"] = json!({ "grant_types": [] });
    tenants["Not A Slug"] = json!({ "clients": { "fine": { "grant_types": [] } } });

    let problem = send(&admin, &configuration, json!({})).await.expect_problem(400);

    let mut told: Vec<_> = problem["errors"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| format!("{} {}", dotted(&it["path"]), text(&it["detail"])))
        .collect();
    told.sort();
    let expected = [
        "client the top level",
        "tenants.Not A Slug id: it must",
        "tenants.acme.clients.web redirect_uris[0]: it must",
        "tenants.acme.policies it must have a table",
        "tenants.acme.webhooks.audit url:",
        "tenants.globex colour: unknown field",
        "tenants.globex.clients.spa the name \"spa\" belongs to another tenant",
    ];
    assert!(
        told.len() == expected.len() && told.iter().zip(expected).all(|(it, start)| it.starts_with(start)),
        "{told:#?}"
    );
    assert_eq!((&problem["code"], export(&admin).await), (&json!("invalid_configuration"), before));
}

#[tokio::test]
async fn only_pruning_deletes_and_it_spares_what_people_and_strangers_have_made() {
    let (cluster, admin) = start().await;
    apply(&admin, &everything(), json!({})).await;
    let (node, acme, globex) =
        (cluster.node(0), Tenant::named(&cluster, "acme").await, Tenant::named(&cluster, "globex").await);
    acme.add_user("ada").await;
    acme.grant("ada", "own", policy("a:read")).await;
    globex.add_user("hank").await;
    let registering = node.post("/oauth/register?tenant=acme").json(json!({ "redirect_uris": ["https://a.test/"] }));
    let stranger = registering.send().await.expect(201);
    assert!(onboard(node, "initech").send().await.status < 300);
    let extra = Tenant::named(&cluster, "default").await.add_client("extra", json!({})).await;
    let token = node.acting_as(&extra).client_token().await.unwrap();
    let kept = till(json!({}));

    let reply = send(&admin, &kept, json!({})).await.expect(200);
    assert!(
        !reply["changes"].to_string().contains("delete") && reply["undeclared"].as_array().unwrap().len() == 13,
        "{reply}"
    );
    assert_names(&send(&admin, &json!({}), json!({ "prune": true })).await, 400, "empty");
    let pruned = send(&admin, &kept, json!({ "prune": true })).await.expect(200);

    assert_members(
        pruned["changes"].as_array().unwrap().last().unwrap(),
        json!({ "path": ["tenants", "globex"], "users": 1 }),
    );
    let left = export(&admin).await;
    assert_eq!(left["tenants"]["acme"].as_object().unwrap().keys().collect::<Vec<_>>(), ["clients"]);
    assert_eq!((&left["tenants"]["default"], &left["apis"]), (&json!({}), &Value::Null));
    assert_eq!(node.validate(&token).await, refused("revoked"));
    for path in ["/users/ada/policies/own", &format!("/clients/{}", text(&stranger["client_id"]))] {
        acme.get(path).await.expect(200);
    }
    Tenant::named(&cluster, "initech").await.get("").await.expect(200);
}

#[tokio::test]
async fn an_audience_can_move_between_tenants_whichever_comes_first() {
    let (_cluster, admin) = start().await;
    let owned_by = |owner: &str| {
        let tenant = |id: &str| json!({ "clients": { id: { "grant_types": [], "audiences": Vec::from_iter((id == owner).then_some("orders")) } } });
        json!({ "tenants": { "a": tenant("a"), "b": tenant("b") } })
    };
    apply(&admin, &owned_by("b"), json!({})).await;

    let changes = apply(&admin, &owned_by("a"), json!({})).await;

    assert_eq!(changes, ["change tenants.b.clients.b audiences", "change tenants.a.clients.a audiences"]);
}

#[tokio::test]
async fn what_cannot_change_in_place_is_a_mistake_and_only_a_super_may_ask() {
    let ((_cluster, admin), good) = (start().await, everything());
    apply(&admin, &good, json!({})).await;

    for (pointer, field, value, cause) in [
        ("/clients/spa", "public", json!(false), "public: it must stay"),
        ("/clients/spa", "client_id", json!("other"), "client_id: it must be absent"),
        ("/providers/idp", "issuer_url", json!(format!("{URL}/moved")), "same_subjects"),
        ("/providers/idp", "claim_names", json!({ "subject": "oid" }), "same_subjects"),
        ("/providers/idp", "preset", json!("google"), "preset: it must stay"),
        ("/webhooks/audit", "secret", json!("whsec_c2hvcnQ="), "24 to 64"),
        ("/group_policies", "staff/eu", json!({ "docs": policy("a:read") }), "twice"),
    ] {
        let mut bad = good.clone();
        bad["tenants"]["acme"].pointer_mut(pointer).unwrap()[field] = value;
        let problem = send(&admin, &bad, json!({})).await.expect_problem(400);
        assert!(text(&problem["errors"][0]["detail"]).contains(cause), "{problem}");
    }
    admin.post_json("configuration/apply?dry_run=true", json!({ "configuration": {} })).await.expect_problem(400);
    let staff = admin.hire("sam").await;
    staff.get("configuration").await.expect_problem(403);
    send(&staff, &good, json!({ "dry_run": true })).await.expect_problem(403);
}

#[tokio::test]
async fn a_tenant_that_a_stranger_is_onboarding_is_not_adopted_nor_is_a_new_apis_owner_guessed() {
    let (cluster, admin) = start().await;
    assert!(onboard(cluster.node(0), "acme").send().await.status < 300);
    let configuration = merged(till(json!({})), json!({ "apis": { "orders": { "tenants": "*" } } }));

    let errors = send(&admin, &configuration, json!({})).await.expect_problem(400)["errors"].take();

    assert!(
        text(&errors[0]["detail"]).contains("onboarding") && text(&errors[1]["detail"]).starts_with("owner:"),
        "{errors}"
    );
}

#[tokio::test]
async fn a_secret_that_comes_or_goes_with_a_way_of_authenticating_is_reported() {
    let (cluster, admin) = start().await;
    apply(&admin, &everything(), json!({})).await;
    let (acme, mut exported) = (Tenant::named(&cluster, "acme").await, export(&admin).await);
    acme.act("/clients/job/secret").await.expect(200);
    let tenant = &mut exported["tenants"]["acme"];
    tenant["clients"]["gate"] = json!({ "grant_types": [] });
    tenant["providers"]["idp"]["client_secret"] = "".into();

    let changes = send(&admin, &exported, json!({})).await.expect(200)["changes"].take();

    let fates = changes.as_array().unwrap().iter().map(|it| json!([it["path"][3], it["generated"], it["removed"]]));
    let expected =
        json!([["gate", ["client_secret"], []], ["job", [], ["client_secret"]], ["idp", [], ["client_secret"]]]);
    assert_eq!(fates.collect::<Value>(), expected);
}
