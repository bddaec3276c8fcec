//! `quorate users import` of what other systems export, and of tables as people save them.
//!
//! The files in `tests/fixtures/exports` were written for these tests, in the shapes that those systems document.

use std::fs;
use std::path::Path;

use quorate_actors::openid::{Site, person};
use quorate_actors::tenant::{BCRYPT, OLD_PASSWORD, Tenant, email};
use quorate_harness::assert_members;
use serde_json::{Value, json};

use crate::one_node;

pub fn copy_exports(folder: &str, to: &Path) {
    let from = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/exports").join(folder);
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap).filter(|entry| entry.path().is_file()) {
        fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
    }
}

async fn user(tenant: Tenant<'_>, name: &str) -> Value {
    tenant.list(&format!("/users?email={}", email(name))).await.remove(0)
}

#[tokio::test]
async fn each_systems_export_imports_as_it_is() {
    let cluster = one_node().flag("--sign-in-limit", 0).start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    copy_exports("", cluster.dir());
    let uuid = "0b7e6c1a-52d4-4f0e-9a31-000000000001";
    let of_firebase = json!({ "id": "Zq3kV0aYb1", "name": "Ada Example", "password": "firebase-scrypt" });

    for (file, ada, ben, note) in [
        (
            "auth0.ndjson",
            json!({ "id": "auth0|64b0c0ffee0ddba11ca7f00d", "attributes": { "user_metadata": { "plan": "gold" } } }),
            json!({ "id": "auth0|ben" }),
            "password_set_date",
        ),
        (
            "django.json",
            json!({ "id": 1, "username": "ada", "name": "Ada Example", "groups": ["editors"], "roles": [] }),
            json!({ "password": null, "otp": true }),
            "shop.order",
        ),
        ("firebase.json", of_firebase.clone(), json!({}), "providerUserInfo"),
        ("firebase.csv", of_firebase, json!({}), "createdAt"),
        (
            "cognito.json",
            json!({ "id": uuid, "username": null, "attributes": { "custom:plan": "gold" } }),
            json!({}),
            "custom:plan",
        ),
        ("supabase.csv", json!({ "id": uuid, "name": "Ada Example", "roles": [] }), json!({}), "recovery_token"),
        (
            "aspnet.csv",
            json!({ "id": uuid, "username": null }),
            json!({ "password": null }),
            "ben@example.com: had a second factor",
        ),
        (
            "people.csv",
            json!({ "id": 1, "groups": ["sales", "north"], "attributes": { "Department": "Finance" } }),
            json!({ "name": "Zoë Example, Jr." }),
            "Department: kept as attributes",
        ),
    ] {
        let id = file.replace('.', "-");
        let tenant = Tenant::create(&cluster, &id).await;
        let line = format!("users import {file} --tenant {id}");
        let flags = if file.starts_with("firebase") { " --firebase-hash-config firebase-hash-config.txt" } else { "" };
        if !flags.is_empty() {
            admin.refuses(&line, &["ada@example.com", "--firebase-hash-config"]).await;
        }

        let run = admin.run(&(line + flags)).await;

        assert!(run.stdout == "Users imported: 2.\n" && run.stderr.contains(note), "{run:#?}");
        let (first, second) = (user(tenant, "ada").await, user(tenant, "ben").await);
        assert_members(&first, ada);
        assert_members(&first, json!({ "locked": false, "email_verified": file != "django.json" }));
        assert!(!first.to_string().contains("hidden"), "{first}");
        assert_members(&second, ben);
        assert_members(&second, json!({ "locked": true, "email_verified": false }));
        // Cognito exports no hashes.
        let signed_in = tenant.try_sign_in("ada", json!({ "password": OLD_PASSWORD })).await;
        assert_eq!(signed_in.is_ok(), file != "cognito.json", "{file}");
    }
}

#[tokio::test]
async fn one_user_reads_the_same_however_the_file_has_them() {
    let cluster = one_node().start().await;
    let (admin, default) = (cluster.admin(cluster.node(0)).await, Tenant::named(&cluster, "default").await);
    let texts = [
        "email,name,email_verified,groups\nzoe@example.com,Zoë Li,true,\"a,b\"",
        "sep=;\r\nE-Mail;Vorname;Nachname;Verified;Gruppen\r\nzoe@example.com;Zoë;Li;WAHR;a,b\r\n",
        "\u{feff}Staff list;;;\n;;;\n\n Email Address [Required] ;Full Name;Is Verified;Groups\n;;;\nzoe@example.com ;Zoë Li;yes;\"a; b\"\n;;;",
        "Email\nUser_Email\tdisplayName\tEmailConfirmed\tmemberOf\tphone\nmailto:zoe@example.com\tZoë Li\t1\ta|b\t",
        " email | name | verified | groups\n-------+------+---\n zoe@example.com | Zoë Li | t | {a,b}\n(1 row)",
        "email,name,verified,groups\nzoe@example.com,\"Zoë\nLi\",1.00E+00,\"a\nb\"",
        "username, name, verified, groups,,\n\"zoe@example.com\", \"Zoë Li\", Y, a;b;a,,",
        "Email,Name,Email Verified,Groups\n\"'zoe@example.com\",\"'Zoë Li\",true,\"[\"\"a\"\",\"\"b\"\"]\"",
        r#"[{"email": null, "username": "zoe@example.com", "name": "Zoë Li", "email_verified": 1, "groups": "a,b"}]"#,
        r#"{"emailAddress": "zoe@example.com", "name": null, "firstName": "Zoë", "lastName": "Li", "verified": "1",
            "groups": [{"name": "a"}, {"name": "b"}], "roles": null}"#,
    ];

    for (at, text) in texts.into_iter().enumerate() {
        let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        fs::write(cluster.dir().join("users"), if at % 2 == 0 { text.as_bytes() } else { &utf16 }).unwrap();
        assert_eq!(admin.json("users import users").await, json!({ "imported": 1 }), "{text}");

        let zoe = user(default, "zoe").await;
        assert_members(
            &zoe,
            json!({ "name": "Zoë Li", "email_verified": true, "groups": ["a", "b"], "attributes": {} }),
        );
        default.delete(&format!("/users/{}", zoe["id"].as_str().unwrap())).await.expect(204);
    }
}

#[tokio::test]
async fn a_wrong_record_is_named_by_its_line_and_its_address_and_nothing_is_stored() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    let write = |text: &str| fs::write(cluster.dir().join("users"), text.replace("HASH", BCRYPT[0])).unwrap();
    let good = "email,note,locked,password\nada@example.com,\"two\nlines\",,HASH\n\n";

    for (text, cause) in [
        (format!("{good}ben@example.com,,perhaps,HASH"), "locked"),
        (format!("{good}ben@example.com,,,hidden password"), "no plain password"),
        (format!("{good}ben@example.com,HASH,,"), "--column NAME=password_hash"),
        (format!("{good}ben@example.com,a,b,,HASH"), "more cells"),
        (format!("{good}ben@example.com,a"), "fewer cells"),
        (format!("{good}ben@example.com,,,\"\ncai@example.com,,,"), "quote"),
        (format!("{good}ben@example.com,\"big screen,,\ncai@example.com,,,\ndee@example.com,27\",,"), "quote"),
        ("email,active\n\n\n\nben@example.com,-1".to_owned(), "true or false"),
        ("email,email_verified_at\n\n\n\nben@example.com,soon".to_owned(), "a time"),
        ("\n\n\n\n{\"email\": \"ben@example.com\", \"local\": {\"password\": \"HASH\"}}".to_owned(), "password hash"),
        ("email\nBen@example.com\n\n\nben@example.com".to_owned(), "earlier record"),
        (
            "[\n{\"email\":\n\"ada@example.com\"},\n\n{\"email\": \"ben@example.com\", \"id\": \"a/b\"}]".to_owned(),
            "id",
        ),
        (
            "{\"email\": \"ada@example.com\"}\n\n\n\n{\"email\": \"ben@example.com\", \"totp_secret\": \"hidden\"}"
                .to_owned(),
            "totp",
        ),
    ] {
        write(&text);
        let run = admin.refuses("users import users", &["line 5 (ben@example.com)", cause]).await;
        assert!(!run.stderr.contains("hidden") && !run.stderr.contains(&BCRYPT[0][7..]), "{run:#?}");
    }
    write("email,password\nHASH,ada@example.com");
    assert!(!admin.refuses("users import users", &["line 2"]).await.stderr.contains(&BCRYPT[0][7..]));
    write("email,totp_secret\nJBSWY3DPEHPK3PXP,ada@example.com");
    assert!(!admin.refuses("users import users", &["line 2"]).await.stderr.contains("JBSWY3DP"));
    assert_eq!(admin.json("users list").await, json!([]));

    write("Kontakt;Kennwort;Notiz\nada@example.com;HASH;hidden");
    admin.refuses("users import users", &["--column"]).await;
    admin.text("users import users --column Kontakt=email --column Kennwort=password_hash --column Notiz=ignore").await;
    assert_members(&admin.json("users list").await[0], json!({ "password": "bcrypt", "attributes": {} }));
}

#[tokio::test]
async fn nobody_arrives_with_more_than_they_had_and_no_secret_becomes_an_attribute() {
    let cluster = one_node().start().await;
    let (admin, default) = (cluster.admin(cluster.node(0)).await, Tenant::named(&cluster, "default").await);
    let (unverified, locked) = (json!({ "email_verified": false }), json!({ "locked": true }));

    for (columns, cells, expected) in [
        ("email_verified_at", "N/A", &unverified),
        ("email_verified_at", "[NULL]", &unverified),
        ("email_verified_at", "0001-01-01T00:00:00Z", &unverified),
        ("email_verified_at", "5 Jan 2024", &json!({ "email_verified": true })),
        ("Block credential", "True", &locked),
        ("status", "LOCKED_OUT", &locked),
        ("status", "0", &locked),
        ("state", "ldap_blocked", &locked),
        ("is_banned", "1", &locked),
        ("AccountLockedOut", "True", &locked),
        ("blocked_at", "2024-01-01", &locked),
        ("Aktiv", "nein", &locked),
        ("Gesperrt", "ja", &locked),
        ("LockoutEnd", "12/31/9999 11:59:59 PM", &locked),
        ("suspended_until,status", "31.12.2020,unlocked", &json!({ "locked": false })),
        ("Deactivated", "2024-01-01", &locked),
        ("activated,status", "2013-07-02T21:36:25.344Z,Active - not locked", &json!({ "locked": false })),
        ("status", "débloqué", &json!({ "locked": false })),
        ("confirmed_at", "2024-01-01", &json!({ "email_verified": true })),
        ("confirmed_at,email_confirmed_at", "2024-01-01,", &unverified),
        ("department_key,mfa_keys", "a,hidden", &json!({ "attributes": { "department_key": "a" } })),
        (
            "groups,roles",
            "[Sales;O'Hare],{'s-Hertogenbosch}",
            &json!({ "groups": ["Sales", "O'Hare"], "roles": ["'s-Hertogenbosch"] }),
        ),
        ("state", "Ohio", &json!({ "locked": false, "attributes": { "state": "Ohio" } })),
        ("user_nicename,user_status", "zoe,0", &json!({ "locked": false })),
        ("createdTimestamp,name", "1709283600000,Zoë", &json!({ "locked": false, "name": "Zoë" })),
        ("groups", r#""{""Sales, EMEA"",O'Hare}""#, &json!({ "groups": ["Sales, EMEA", "O'Hare"] })),
        ("groups", r#""['Sales, EMEA', 'O\'Hare']""#, &json!({ "groups": ["Sales, EMEA", "O'Hare"] })),
        ("otp_required_for_login,otp_secret", "false,JBSWY3DPEHPK3PXP", &json!({ "otp": false })),
        ("auth_key,user_activation_key", "hidden,hidden", &json!({ "attributes": {} })),
        ("username,roles,banned_until", "null,null,null", &json!({ "username": null, "roles": [], "locked": false })),
        ("TwoFactorEnabled,AuthenticatorKey", "0,JBSWY3DPEHPK3PXP", &json!({ "otp": false })),
        ("totp_key", "JBSWY3DPEHPK3PXP", &json!({ "otp": true, "attributes": {} })),
        ("services", r#""{""github"": {""accessToken"": ""hidden""}}""#, &json!({ "attributes": {} })),
    ] {
        fs::write(cluster.dir().join("users"), format!("id,email,{columns}\nzoe,zoe@example.com,{cells}")).unwrap();
        admin.text("users import users").await;

        let zoe = user(default, "zoe").await;
        assert_members(&zoe, expected.clone());
        assert!(!zoe.to_string().contains("hidden"), "{zoe}");
        default.delete("/users/zoe").await.expect(204);
    }
}

#[tokio::test]
async fn whoever_gave_an_address_in_the_old_system_and_never_verified_it_does_not_capture_its_owner() {
    let site = Site::start(one_node()).await;
    let (admin, acme) = (site.admin(site.node(0)).await, site.tenant("acme").await);
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let of_keycloak = r#"{"id": "kim", "email": "kim@example.test", "emailVerified": false, "enabled": true,
        "credentials": [{"type": "password", "value": "the squatter's own"}]}"#;
    let of_api = r#"[{"id": "kim", "email": "kim@example.test", "email_verified": false, "password_hash": "HASH"}]"#;

    for (text, is_linked) in [
        (of_keycloak, false),
        (r#"{"id": "kim", "email": "kim@example.test", "email_verified": false, "passwordHash": "HASH"}"#, false),
        ("id,email,encrypted_password,email_confirmed_at\nkim,kim@example.test,HASH,", false),
        ("id,email,encrypted_password,confirmed_at\nkim,kim@example.test,HASH,", false),
        (
            r#"[{"id": "kim", "email": "kim@example.test", "passwordHash": "HASH"}, {"username": "lee", "verified": 1}]"#,
            false,
        ),
        (&of_api.replace(r#""email_verified": false"#, r#""email_unproven": true"#), false),
        ("id,email,encrypted_password,email_confirmed_at\nkim,kim@example.test,HASH,2024-01-05", true),
        // Nobody can be in this one already.
        ("id,email,verified\nkim,kim@example.test,no", true),
        // These are on an admin's word.
        ("id,email,password,verified,email_unproven\nkim,kim@example.test,HASH,no,no", true),
        ("id,email,password\nkim,kim@example.test,HASH", true),
        (of_api, true),
    ] {
        fs::write(site.dir().join("users"), text.replace("HASH", BCRYPT[0])).unwrap();
        admin.text("users import users --tenant acme").await;
        let owners = upstream.token(person("kim", json!({})));

        if !is_linked {
            app.cannot_exchange(&owners, text).await;
            acme.patch("/users/kim", json!({ "email_verified": true })).await.expect(200);
        }
        assert_eq!(app.exchanged(&owners).await["sub"], "kim", "{text}");
        acme.delete("/users/kim").await.expect(204);
    }
}
