#include <fstream>

#include "coordinator/store/journal.h"
#include "coordinator/store/repair.h"
#include "tests/coordinator/rig.h"

namespace ttq {
namespace {

using testing::AllOf;
using testing::Contains;
using testing::ElementsAre;
using testing::Field;
using testing::HasSubstr;
using testing::IsEmpty;

class Damage : public Rig {
 protected:
  // A copy of the state as `ttq backup` makes it.
  fs::path Copy(const std::string& name = "copy") {
    fs::path copy = elsewhere.path() / name;
    CreateFolder(copy);
    store.CopyTo(copy / kDatabaseName);
    fs::copy(folder.path() / kBlobsName, copy / kBlobsName);
    return copy;
  }

  // As a kill leaves it.
  fs::path CopyWithJournal() {
    fs::path copy = elsewhere.path() / "killed";
    fs::copy(folder.path(), copy, fs::copy_options::recursive);
    fs::remove(copy / "ttq.sqlite-shm");
    return copy;
  }

  fs::path BlobWith(const std::string& content) const {
    return folder.path() / kBlobsName / Sha256().Add(content).Finish();
  }

  TempFolder elsewhere;
};

void Flip(const fs::path& path, size_t offset) {
  std::string bytes = ReadFile(path);
  bytes.at(offset) = static_cast<char>(~bytes.at(offset));
  std::ofstream(path, std::ios::binary) << bytes;
}

void Age(const fs::path& path) { fs::last_write_time(path, fs::file_time_type::clock::now() - std::chrono::hours(2)); }

auto Names(const std::string& subject, const std::string& problem) {
  return AllOf(Field(&Finding::subject, subject), Field(&Finding::problem, HasSubstr(problem)));
}

TEST_F(Damage, ADamagedRecordFailsAloneAndKeepsItsFiles) {
  const Session first = Attach("w", 1);
  cluster->Submit(Experiment(1, 3));
  Report(first, First(first), {Snapshot(1)});
  Database other(folder.path() / kDatabaseName);
  other.Run("UPDATE trials SET record = x'ffff' WHERE trial = 1");
  // It still parses.
  other.Run("UPDATE trials SET record = CAST(replace(CAST(record AS TEXT), '/data', '/dada') AS BLOB) WHERE trial = 2");
  Restart();
  const Session worker = Attach("w", 1, "again");
  Succeed(worker, First(worker));
  for (const std::string trial : {"e1-t1", "e1-t2"}) {
    EXPECT_THAT(Result(trial).message(), AllOf(HasSubstr(trial + " is damaged"), HasSubstr("--repair")));
  }
  EXPECT_EQ(store.GetExperiment(1).trials().failed(), 2);
  EXPECT_EQ(store.GetExperiment(1).trials().succeeded(), 1);
  EXPECT_EQ(cluster->Resume({.experiment = 1}), 0);
  EXPECT_THAT(StoredFiles(), Contains("1"));

  const fs::path copy = Copy();
  Survey survey(copy);
  EXPECT_THAT(survey.findings(), ElementsAre(Names("e1-t1", "record"), Names("e1-t2", "record")));
  Repair(copy, survey);
  EXPECT_THAT(Survey(copy).findings(), IsEmpty());
  EXPECT_EQ(Store(copy / kDatabaseName).GetTrial({.experiment = 1, .trial = 3}).result().error(), 12);
  EXPECT_EQ(ReadFile(copy / kUnclaimedName / BlobWith("1").filename()), "1");
}

TEST_F(Damage, ARepairOfAnyDamagedPageLeavesAWholeStateWithEveryFile) {
  const Session worker = Attach("w", 1);
  cluster->Submit(Experiment(1, 30));
  for (int i = 0; i < 3; ++i) Succeed(worker, First(worker));
  const fs::path whole = Copy();
  const auto pages = static_cast<int64_t>(fs::file_size(whole / kDatabaseName) / 4096);
  int64_t saved = 0;
  for (int64_t page = 0; page < pages; ++page) {
    const fs::path copy = Copy(std::to_string(page));
    std::fstream(copy / kDatabaseName, std::ios::in | std::ios::out | std::ios::binary).seekp(page * 4096)
        << std::string(4096, 'x');
    Survey survey(copy);
    ASSERT_FALSE(survey.findings().empty()) << page;
    Repair(copy, survey);
    const Survey after(copy);
    EXPECT_THAT(after.findings(), IsEmpty()) << page;
    for (const fs::directory_entry& blob : fs::directory_iterator(whole / kBlobsName)) {
      EXPECT_TRUE(fs::exists(PathOfBlob(copy, blob.path().filename()))) << page;
    }
    saved += std::ranges::count_if(after.trials(), [](const auto& entry) { return !entry.second.is_damaged(); });
  }
  // The schema's pages and the root of the trials lose all, and each page of trials its own.
  EXPECT_GE(saved, 30 * (pages - 5));
}

TEST_F(Damage, ResumingMakesALostModelAgain) {
  const Session worker = Attach("w", 1);
  cluster->Submit(Experiment());
  Succeed(worker, First(worker));
  EXPECT_EQ(cluster->Resume({.experiment = 1, .trial = 1}), 0);
  Flip(BlobWith("e1-t19"), 0);
  EXPECT_THAT(Survey(Copy()).findings(), ElementsAre(Names("e1-t1", "model of step 9 is damaged")));
  EXPECT_EQ(cluster->Resume({.experiment = 1, .trial = 1}), 1);
  Succeed(worker, First(worker));
  EXPECT_THAT(StoredFiles(), ElementsAre("e1-t19"));
  EXPECT_EQ(cluster->Resume({.experiment = 1}), 0);
}

TEST_F(Damage, AFileThatAnOlderDatabaseLacksIsKeptAndComesBack) {
  const fs::path older = Copy();
  const Session worker = Attach("w", 1);
  cluster->Submit(Experiment());
  Succeed(worker, First(worker));
  Age(BlobWith("e1-t19"));
  {
    Store older_store(older / kDatabaseName);
    const BlobStore same_blobs(folder.path() / kBlobsName);
    Cluster(older_store, same_blobs, std::chrono::hours(1)).SweepBlobs();
  }
  EXPECT_THAT(StoredFiles(), IsEmpty());
  Restart();
  EXPECT_THAT(StoredFiles(), ElementsAre("e1-t19"));
}

TEST_F(Damage, AnUploadOutlastsTheRemovalOfAnExperimentThatHadTheSameFile) {
  v1::SubmitRequest request = Experiment();
  request.mutable_spec()->mutable_model()->set_init("w.pt");
  (*request.mutable_files())["w.pt"] = Upload("weights");
  cluster->Submit(request);
  cluster->Change({.experiment = 1}, Cancel);
  Upload("weights");
  cluster->Remove({.experiment = 1});
  cluster->Submit(request);
  cluster->Change({.experiment = 2}, Cancel);
  cluster->Remove({.experiment = 2});
  EXPECT_THAT(StoredFiles(), IsEmpty());

  Upload("never named");
  Age(BlobWith("never named"));
  cluster->SweepBlobs();
  EXPECT_THAT(StoredFiles(), IsEmpty());
  EXPECT_FALSE(fs::exists(folder.path() / kUnclaimedName));
}

TEST_F(Damage, AJournalIsToldFromAForeignOrDamagedOne) {
  cluster->Submit(Experiment());
  const fs::path closed = Copy("closed") / kDatabaseName;
  const fs::path unmarked = Copy("unmarked") / kDatabaseName;
  Database(unmarked).RunScript("PRAGMA journal_mode = WAL");
  cluster->Submit(Experiment(1, 50));
  cluster->Submit(Experiment());
  const fs::path killed = CopyWithJournal() / kDatabaseName;
  EXPECT_EQ(JudgeJournal(killed), Journal::kOwn);
  EXPECT_EQ(JudgeJournal(closed), Journal::kNone);
  for (const fs::path& backup : {closed, unmarked}) {
    fs::copy_file(JournalOf(killed), JournalOf(backup));
    EXPECT_EQ(JudgeJournal(backup), Journal::kForeign) << backup;
  }
  fs::resize_file(JournalOf(killed), fs::file_size(JournalOf(killed)) - 100);
  EXPECT_EQ(JudgeJournal(killed), Journal::kOwn);
  Flip(JournalOf(killed), 100);
  EXPECT_EQ(JudgeJournal(killed), Journal::kDamaged);
  fs::remove(JournalOf(killed));
  EXPECT_EQ(JudgeJournal(killed), Journal::kMissing);
}

TEST_F(Damage, RemovingGivesTheDatabasesRoomBackAlsoInOneOfTheFirstRelease) {
  Database other(folder.path() / kDatabaseName);
  for (const int64_t experiment : {1, 2}) {
    cluster->Submit(Experiment(1, 450));
    cluster->Change({.experiment = experiment}, Cancel);
    other.Run(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION SELECT i + 1 FROM n LIMIT 5000) INSERT INTO metrics SELECT ?, 1, i, "
        "zeroblob(500) FROM n",
        {experiment});
    if (experiment == 2) other.RunScript("PRAGMA auto_vacuum = NONE; VACUUM");
    EXPECT_EQ(cluster->Remove({.experiment = experiment}), 450);
    EXPECT_LT(fs::file_size(other.path()) + fs::file_size(JournalOf(other.path())), 200'000);
    EXPECT_EQ(other.Integer("SELECT count(*) FROM metrics") + other.Integer("SELECT count(*) FROM logs"), 0);
  }
}

}  // namespace
}  // namespace ttq
