//! TLS and SASL, through a gate in front of a broker that has neither.

use crate::support::{Broker, Place, assert_same, fleet, free_port};

#[test]
#[ignore = "needs the tls feature, a broker, openssl and Python"]
fn tls_and_sasl_work_with_secrets_from_the_environment() {
    let (place, broker, port) = (Place::new(), Broker::own(), free_port());
    let certify = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=gate -addext subjectAltName=IP:127.0.0.1";
    place
        .shell(&format!(
            "{certify} -keyout gate.key -out gate.pem && {certify} -keyout other.key -out other.pem"
        ))
        .finish()
        .expect(0, &[]);
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/program/support/gate.py");
    let mut gate = place
        .shell(&format!("exec python3 '{script}' {port} {} forecaster hush-hush", broker.address));
    gate.until_logged("listening");

    let pipeline = broker.pipeline(2).replace(&broker.address, &format!("127.0.0.1:{port}"));
    place.write(
        "p.toml",
        "[kafka]\nsecurity.protocol = \"sasl_ssl\"\nsasl.username = \"${NAME}\"\n",
    );
    let run = |password: &str, mechanism: &str, authority: &str| {
        let options = format!(
            "--until-end --config p.toml -X sasl.mechanism={mechanism} -X ssl.ca.location={authority} -X debug=all"
        );
        let finished = place.shell(&format!(r#"NAME=forecaster FOREFLOW_KAFKA_SASL_PASSWORD={password} exec "$FOREFLOW" -v {pipeline} {options}"#)).finish();
        assert!(!finished.stderr.contains("hush"));
        finished
    };
    for (mechanism, steps) in
        [("PLAIN", 0..20), ("SCRAM-SHA-256", 20..40), ("SCRAM-SHA-512", 40..60)]
    {
        broker.send("in", None, &fleet(4, steps));
        run("hush-hush", mechanism, "gate.pem").expect(0, &[]);
    }
    assert_same(&broker.read("out"), &place.unbroken(&fleet(4, 0..60), ""));
    place.shell("! grep -r hush state").finish().expect(0, &[]);

    let error = |stderr: String| {
        stderr.lines().find(|line| line.starts_with("error: ")).unwrap().to_owned()
    };
    let wrong = error(run("hush-wrong", "PLAIN", "gate.pem").expect(1, &[]).stderr);
    assert!(wrong.contains("SASL authentication error"), "{wrong}");
    let untrusted = error(run("hush-hush", "PLAIN", "other.pem").expect(1, &[]).stderr);
    assert!(untrusted.contains("certificate verify failed"), "{untrusted}");
}
