import os
import shutil

import numpy as np
import pytest

import hdxr
from tests.analyses.test_contrasts import experiment

webdriver = pytest.importorskip("selenium.webdriver")
WebDriverWait = pytest.importorskip("selenium.webdriver.support.wait").WebDriverWait

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--window-size=1300,900"),
]


def chromium():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not program or not driver:
        pytest.skip("chromium or chromedriver is not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium does not start as root with its sandbox
    for flag in [*FLAGS, "--no-sandbox"] if is_root else FLAGS:
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, report):
    """The open report. An alert would make the next command raise, and an error of the script is logged."""
    browser.get(report.as_uri())
    yield browser
    assert browser.get_log("browser") == []


def find(page, selector):
    return page.find_element("css selector", selector)


def cells(page, column, table="#table"):
    script = "return [...document.querySelectorAll(arguments[0])].map(cell => cell.textContent)"
    return page.execute_script(script, f"{table} td.{column}")


def sort_by(page, title):
    page.find_element("xpath", f"//*[@id='table']//th/button[text()='{title}']").click()


def test_names_in_markup_stay_text(page, study):
    assert set(cells(page, "set")[:2]) == set(study.set.values[:2])
    assert cells(page, "leading_features")[0].startswith("<b>gene</b> (up)")
    assert find(page, "h1").text == "<i>ill</i> against well $"
    assert not page.find_elements("css selector", "b, i, u, img[src='x']")


def test_search_finds_names_and_features(page, study):
    for words, expected in [
        ("<SCRIPT>alert", [study.set.values[0]] * 2),
        ("</script> onerror", [study.set.values[1]] * 2),
        ("g299", ["set 59"] * 2),
        ("(.*", []),
    ]:
        find(page, "#search").clear()
        find(page, "#search").send_keys(words)
        assert cells(page, "set") == expected
    assert find(page, "#table .count").text == "Nothing matches"


def test_sorting_spans_pages_and_keeps_untested_sets_last(page, result):
    find(page, "#method option[value='guo_mean']").click()
    table = hdxr.to_dataframe(result).query("method == 'guo_mean'")
    for ascending in (True, False):
        sort_by(page, "Statistic")
        seen = cells(page, "set")
        while find(page, "#table .next").is_enabled():
            find(page, "#table .next").click()
            seen += cells(page, "set")
        assert seen == table.sort_values("statistic", ascending=ascending).set.tolist()
    assert cells(page, "leading_features")[-1] == "Not tested: too small: fewer than 5 features"


def test_names_sort_with_their_numbers_by_value(page):
    sort_by(page, "Set")
    sort_by(page, "Set")
    assert cells(page, "set")[:6:2] == ["tiny", "set 59", "set 58"]


def test_a_group_opens_its_sets_in_the_table(page, study):
    assert cells(page, "members", ".groups[data-method='chen_qin']") == ["2 sets", "1 set"]
    find(page, ".groups td.members button").click()
    assert sorted(cells(page, "set")) == sorted(study.set.values[:2])
    find(page, "#group").click()
    assert find(page, "#table .count").text == "1 to 25 of 120"
    find(page, "#significant").click()
    assert find(page, "#table .count").text == "1 to 6 of 6"


def test_regions_come_best_first_and_bounds_are_marked(browser, tmp_path):
    (tmp_path / "r.csv").write_text(
        "set,method,size,statistic,pvalue,qvalue,status,chromosome,start,end,pvalue_source\n"
        "1p,gct,9,0.1,0.5,0.5,ok,1,1,1000,resampling\n"
        "1q,gct,9,inf,1e-9,2e-9,ok,1,2000,3000000,upper bound\n"
    )
    hdxr.write_report(hdxr.read_results(tmp_path / "r.csv"), tmp_path / "r.html")
    browser.get((tmp_path / "r.html").as_uri())
    shown = [cells(browser, column) for column in ("set", "end", "pvalue")]
    assert shown == [["1q", "1p"], ["3,000,000", "1,000"], ["≤ 1.0e-9", "0.50"]]


def painted(page, selector):
    """The distinct colours of some shapes."""
    script = "return [...new Set([...document.querySelectorAll(arguments[0])].map(s => s.getAttribute('fill')))]"
    return [list(map(int, own[4:-1].split(","))) for own in page.execute_script(script, selector) if own[:3] == "rgb"]


def test_a_click_opens_the_heatmap_ranks_and_leading_edge(page):
    name = cells(page, "set")[0]
    find(page, "#table td.set button").click()
    assert find(page, "#details").is_displayed()
    assert (find(page, "#details h3").text, find(page, "#details .edge").text) == (name, "<b>gene</b>")
    reds = [red - blue for red, _, blue in painted(page, ".heatmap rect")]
    assert min(reds) < -50 and max(reds) > 50 and len(reds) > 50
    assert "standard deviations" in find(page, ".heatmap").text and find(page, ".ranks polyline").is_displayed()
    find(page, "#details form button").click()
    assert not find(page, "#details").is_displayed()


def test_the_export_holds_the_rows_shown_and_no_formula(browser, result, tmp_path):
    result = result.assign_coords(set=[*result.set.values[:3], '=cmd(), "x"', *result.set.values[4:]])
    hdxr.write_report(result, tmp_path / "r.html")
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    browser.get((tmp_path / "r.html").as_uri())
    find(browser, "#method option[value='guo_mean']").click()
    find(browser, "#export").click()
    WebDriverWait(browser, 120).until(lambda _: (tmp_path / "hdxr-results.csv").exists())
    assert "\"'=cmd(), " in (tmp_path / "hdxr-results.csv").read_text()
    found, expected = hdxr.read_results(tmp_path / "hdxr-results.csv"), result.sel(method=["guo_mean"])
    assert found.method.values.tolist() == ["guo_mean"]
    for name in ("pvalue", "effect", "leading_edge"):
        np.testing.assert_array_equal(found[name].sel(set=expected.set), expected[name])


def test_links_are_built_from_ids_and_never_from_descriptions(browser, tmp_path):
    names = ["GO:0006915", "Apoptosis R-HSA-109581", "HALLMARK_HYPOXIA", "javascript:alert(1)"]
    rows = "".join(f"{name},gct,9,1,0.{i + 1},0.5,ok,https://elsewhere.example/x\n" for i, name in enumerate(names))
    (tmp_path / "r.csv").write_text("set,method,size,statistic,pvalue,qvalue,status,description\n" + rows)
    hdxr.write_report(hdxr.read_results(tmp_path / "r.csv"), tmp_path / "r.html")
    browser.get((tmp_path / "r.html").as_uri())
    assert [link.get_attribute("href") for link in browser.find_elements("css selector", "#table a")] == [
        "https://amigo.geneontology.org/amigo/term/GO:0006915",
        "https://reactome.org/content/detail/R-HSA-109581",
        "https://www.gsea-msigdb.org/gsea/msigdb/cards/HALLMARK_HYPOXIA",
    ]
    assert cells(browser, "set")[0] == "GO:0006915https://elsewhere.example/x"


@pytest.mark.parametrize("analysis", [hdxr.loci, hdxr.segments])
def test_copy_number_is_listed_best_first_and_a_click_opens_the_samples(browser, tmp_path, analysis):
    ds = hdxr.simulate.copy_number()
    hdxr.write_report(analysis(ds, genome="hg19", resamples=99), tmp_path / "r.html", data=ds)
    browser.get((tmp_path / "r.html").as_uri())
    pvalues = [float(text.lstrip("≤ ")) for text in cells(browser, "pvalue")]
    assert pvalues == sorted(pvalues) and not cells(browser, "statistic")
    assert "more often in case" in cells(browser, "finding")[0] and cells(browser, "gains_case")[0].endswith("%")
    find(browser, "td.set button").click()
    assert find(browser, "dialog .heatmap").is_displayed()
    assert find(browser, "dialog .edge").text.startswith(cells(browser, "genes")[0][:5])
    assert browser.get_log("browser") == []


def test_an_experiment_fits_a_phone_and_offers_its_figures(browser, tmp_path):
    ds = experiment()
    ds = ds.assign_coords(symbol=("feature", [f"G{number // 2}" for number in range(600)]))
    hdxr.write_report(hdxr.test_sets(ds, "enrichment", control="mock", by="time"), tmp_path / "r.html", data=ds)
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    browser.get((tmp_path / "r.html").as_uri())
    find(browser, "#contrast option[value='time=late: A - mock']").click()
    assert cells(browser, "set")[0] == "set0" and find(browser, "#table .count").text == "1 to 25 of 30"
    genes = cells(browser, "leading_features")[0].split("; ")
    assert len(set(genes)) == len(genes) and "[" not in genes[0]
    find(browser, "#ids").click()
    assert "[" in cells(browser, "leading_features")[0]
    find(browser, "#contrasts .download").click()
    find(browser, "#table td.set button").click()
    find(browser, "dialog .download").click()
    for name, text in (("contrasts_enrichment", "A - mock"), ("time_late_A_-_mock_set0_heatmap", ">mock<")):
        WebDriverWait(browser, 120).until(lambda _, name=name: (tmp_path / f"{name}.svg").exists())
        assert text in (tmp_path / f"{name}.svg").read_text()
    phone = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    width = browser.execute_script("return document.documentElement.scrollWidth")
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert width == 390 and browser.get_log("browser") == []


def test_a_set_leads_to_its_genes_which_can_be_searched(page, study):
    name, genes = cells(page, "set")[0], hdxr.test_features(study)
    find(page, "#table td.size button").click()
    members = study.feature.values[hdxr.membership(study.sel(set=[name])).indices]
    assert (
        sorted(cells(page, "gene", "#genes")) == sorted(members) and cells(page, "gene", "#genes")[0] == "<b>gene</b>"
    )
    assert cells(page, "leads", "#genes")[0] == "yes" and find(page, "#gene-set").text == f"Genes of {name} ✕"
    find(page, "#gene-set").click()
    assert find(page, "#genes .count").text == "1 to 15 of 300"
    find(page, "#gene-search").send_keys("G299, g20 <b>")
    assert set(cells(page, "gene", "#genes")) == {"<b>gene</b>", "g299", "g20", *(f"g20{digit}" for digit in range(10))}
    for column in ("difference", "statistic", "pvalue"):
        expected = genes[column].sel(feature=cells(page, "gene", "#genes"))
        np.testing.assert_allclose(list(map(float, cells(page, column, "#genes"))), expected, rtol=0.05)
    assert not page.find_elements("css selector", "b, i, u, img[src='x']")


@pytest.mark.parametrize(("width", "height"), [(1366, 700), (390, 700)])
def test_the_answer_is_on_the_first_screen(page, width, height):
    screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    bottom = find(page, ".answer").rect["y"] + find(page, ".answer").rect["height"]
    page_width = page.execute_script("return document.documentElement.scrollWidth")
    page.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert find(page, ".answer").text.startswith("The strongest: ") and bottom < height and page_width <= width
