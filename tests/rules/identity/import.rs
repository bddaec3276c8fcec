//! Users who come from another system with their ids and their password hashes.

use quorate_actors::clock::now;
use quorate_actors::tenant::{BCRYPT, OLD_PASSWORD, PASSWORD, Tenant, assert_names, email, refresh};
use quorate_harness::{assert_members, jwt, refused};
use serde_json::{Value, json};
use totp_rs::{Algorithm, Builder, Secret};

use crate::blueprints::with_mail::one_node;

#[tokio::test]
async fn a_numeric_id_stays_a_number_and_a_string_of_digits_a_string() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let ids = [json!(0), json!(42), json!(9_007_199_254_740_993_u64), json!("43"), json!("007")];
    let name = |id: &Value| id.to_string().replace('"', "");
    let users = ids.each_ref().map(|id| json!({ "id": id, "email": email(&name(id)), "password_hash": BCRYPT[1] }));

    assert_eq!(acme.post("/users/import", json!({ "users": users })).await.expect(201), json!({ "imported": 5 }));

    for id in &ids {
        assert_eq!(acme.get(&format!("/users/{}", name(id))).await.expect(200)["id"], *id);
        let first = acme.try_sign_in(&name(id), json!({ "password": OLD_PASSWORD })).await.unwrap();
        for session in [refresh(acme.node, &first).await.unwrap(), first] {
            assert_members(&jwt::claims(&session.access_token), json!({ "user_id": id, "sub": name(id) }));
        }
    }
    // Both would be the subject "42".
    acme.post("/users", json!({ "id": "42", "email": email("twin") })).await.expect_problem(409);
}

#[tokio::test]
async fn an_import_is_all_or_none_and_takes_a_thousand() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let before = [acme.add_user_with("ada", json!({ "username": "countess" })).await];
    let user = |id: usize| json!({ "id": id, "email": email(&id.to_string()), "password_hash": BCRYPT[0] });

    for (last, status) in [
        (json!({ "email": " ADA@example.com" }), 409),
        (json!({ "email": email("new"), "id": "ada" }), 409),
        (json!({ "email": email("new"), "username": "Countess" }), 409),
        (json!({ "email": email("new"), "id": 1 }), 409),
        (json!({ "email": "1@EXAMPLE.com" }), 409),
        (json!({ "email": "not an address" }), 400),
        (json!({ "email": email("new"), "password": PASSWORD }), 400),
        (json!({ "email": email("new"), "password_hash": BCRYPT[0].replace("$04$", "$15$") }), 400),
    ] {
        let reply = acme.post("/users/import", json!({ "users": [user(1), user(2), last] })).await;
        assert_eq!(reply.status, status, "{last} gave {}", reply.text);
    }
    let users: Vec<_> = (0..=1000).map(user).collect();
    acme.post("/users/import", json!({ "users": users })).await.expect_problem(400);
    assert_eq!(acme.list("/users").await, before);

    assert_eq!(acme.post("/users/import", json!({ "users": users[1..] })).await.expect(201)["imported"], 1000);
    acme.try_sign_in("1000", json!({ "password": OLD_PASSWORD })).await.unwrap();
}

/// Each with its kind.
fn hashes() -> impl Iterator<Item = (&'static str, &'static str)> {
    let lines = include_str!("../../fixtures/exports/hashes.txt").lines().filter(|line| !line.starts_with('#'));
    lines.filter_map(|line| line.split_once(' '))
}

#[tokio::test]
async fn every_kind_of_hash_signs_in_with_the_old_password_and_is_then_replaced() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    assert_eq!(hashes().count(), 24);

    for (at, (kind, hash)) in hashes().enumerate() {
        let (name, path) = (format!("u{at}"), format!("/users/u{at}"));
        let user = json!({ "id": name, "email": email(&name), "password_hash": hash });
        acme.post("/users/import", json!({ "users": [user] })).await.expect(201);

        for wrong in [PASSWORD, hash] {
            assert_eq!(acme.try_sign_in(&name, json!({ "password": wrong })).await, refused("invalid_credentials"));
        }
        for expected in [kind, "argon2id"] {
            assert_eq!(acme.get(&path).await.expect(200)["password"], expected, "{hash}");
            acme.try_sign_in(&name, json!({ "password": OLD_PASSWORD })).await.expect(hash);
        }
    }
}

#[tokio::test]
async fn a_hash_may_cost_what_other_systems_choose_but_not_much_more_and_must_be_whole() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let create = async |n: usize, hash: &str| {
        let hash = hash.replace("KEY", &"A".repeat(43)).replace("LONG", &"A".repeat(86));
        let reply = acme.post("/users", json!({ "email": email(&n.to_string()), "password_hash": hash })).await;
        assert!(!reply.text.contains("AAAA"), "{}", reply.text);
        reply
    };

    let usual = ["$pbkdf2$1300000$c2FsdA$LONG", "pbkdf2_sha256$1500000$salt$KEY", "$scrypt$ln=17,r=8,p=1$c2FsdA$KEY"];
    for (n, hash) in usual.into_iter().enumerate() {
        create(n, hash).await.expect(201);
    }
    for hash in [
        "pbkdf2_sha256$4000000000$salt$KEY",
        "$pbkdf2$2000000$c2FsdA$LONG",
        "pbkdf2_sha256$0$salt$KEY",
        "pbkdf2_sha256$1000$salt$",
        "pbkdf2_sha256$1000$salt$AAAA",
        "pbkdf2_md5$1000$salt$KEY",
        "$scrypt$ln=18,r=8,p=1$c2FsdA$KEY",
        "$scrypt$ln=17,r=8,p=16$c2FsdA$KEY",
        "$scrypt$ln=1,r=1,p=100000000$c2FsdA$KEY",
        "$scrypt$ln=99,r=0,p=0$c2FsdA$KEY",
        "{scrypt}$ff0801$c2FsdA$KEY",
        "scrypt$1000$salt$8$1$KEY",
        "$firescrypt$ln=14,r=8,p=1$c2FsdA$$Bw$",
        "AQAAAAEAACcQ/////KEY",
        "{noop}a password",
        &format!("bcrypt_sha256${}", BCRYPT[1].replace("$04$", "$31$")),
    ] {
        assert_names(&create(9, hash).await, 400, "password_hash");
    }
}

#[tokio::test]
async fn an_authenticator_app_goes_on_working_whatever_its_parameters() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let (long, short) = ("OF2W64TBORSSA5DFON2CA43FMNZGK5BB", "MVUWO2DUPEQGE2LU");
    let uri = |options: &str| format!("otpauth://totp/Shop:ada?issuer=Shop&secret={long}&{options}");
    let import = async |name: &str, secret: &str| {
        let user = json!({ "email": email(name), "password_hash": BCRYPT[0], "totp_secret": secret });
        acme.post("/users/import", json!({ "users": [user] })).await
    };

    for (name, given, secret, algorithm, digits, period) in [
        ("usual", long.to_owned(), long, Algorithm::SHA1, 6, 30),
        ("short", "mvuw o2du peqg e2lu".to_owned(), short, Algorithm::SHA1, 6, 30),
        ("eight", uri("digits=8&algorithm=SHA256"), long, Algorithm::SHA256, 8, 30),
        ("slow", uri("period=60&algorithm=sha512"), long, Algorithm::SHA512, 6, 60),
    ] {
        import(name, &given).await.expect(201);
        let app = Builder::new().with_secret(Secret::try_from_base32(secret).unwrap()).with_algorithm(algorithm);
        let code = app.with_digits(digits).with_step_duration(period).build_noncompliant().generate(now()).to_string();
        let with_code = json!({ "password": OLD_PASSWORD, "otp": code });

        assert_eq!(acme.try_sign_in(name, json!({ "password": OLD_PASSWORD })).await, refused("otp_required"));
        acme.try_sign_in(name, with_code.clone()).await.expect(name);
        assert_eq!(acme.try_sign_in(name, with_code).await, refused("invalid_otp"));
    }
    let bad_options = ["digits=4", "digits=262", "period=0", "algorithm=MD5"].map(uri);
    for secret in ["", "MVUWO2DU", "1890", &uri("").replace("totp", "hotp")]
        .into_iter()
        .chain(bad_options.iter().map(String::as_str))
    {
        assert_names(&import("bad", secret).await, 400, "totp_secret");
    }
}

#[tokio::test]
async fn an_import_takes_null_for_nothing_one_for_true_and_an_address_as_the_username() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let users = json!([
        { "id": 1, "email": email("ada"), "username": "ADA@example.com", "name": null, "email_verified": 1, "roles": null },
        { "id": 2, "email": null, "username": email("ben"), "name": " ", "email_verified": null, "locked": "1" },
        { "id": 3, "email": email("cai"), "username": email("old"), "email_verified": 0, "attributes": { "floor": 2 } },
        { "id": 4, "username": "dee", "password_hash": BCRYPT[0] },
    ]);

    acme.post("/users/import", json!({ "users": users })).await.expect(201);

    let users = acme.list("/users").await;
    assert_members(&users[0], json!({ "username": null, "name": null, "email_verified": true, "roles": [] }));
    assert_members(&users[1], json!({ "email": email("ben"), "name": null, "email_verified": false, "locked": true }));
    assert_members(&users[2], json!({ "username": null, "attributes": { "floor": 2, "username": email("old") } }));
    assert_members(&users[3], json!({ "email": null, "username": "dee" }));
    acme.try_sign_in("", json!({ "identity": "dee", "password": OLD_PASSWORD })).await.unwrap();
    acme.patch("/users/4", json!({ "name": "Dee" })).await.expect(200);
    assert_names(&acme.post("/users/import", json!({ "users": [{ "name": "Nobody" }] })).await, 400, "email");
}
