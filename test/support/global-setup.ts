export default function setup(project) {
  project.provide('databaseUrl', process.env.TEST_DATABASE_URL);
}
