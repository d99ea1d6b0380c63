from prometheus_client.parser import text_string_to_metric_families

from gradeline.api.exposition import Family, exposition


def test_prometheus_reads_back_any_label_and_number():
    names = ['a "quoted" line', "back\\slash\\n", "two\nrows", "{0} {braces}", "Дружба"]
    values = [0.1, True, 1_750_000_000.25, -1e-12, float("inf")]
    series = [([name, "leak"], value) for name, value in zip(names, values, strict=True)]
    text = exposition(
        [
            Family("open_alarms", "Open.", ["line", "kind"], [*series, (["unknown", "leak"], None)]),
            Family("samples_total", "Counted.", [], [((), 3)]),
        ]
    )
    gauge, counter = text_string_to_metric_families(text.decode())
    assert (gauge.name, gauge.type, gauge.documentation) == ("gradeline_open_alarms", "gauge", "Open.")
    assert [([each.labels["line"], each.labels["kind"]], each.value) for each in gauge.samples] == series
    assert (counter.type, counter.samples[0][:3]) == ("counter", ("gradeline_samples_total", {}, 3))
