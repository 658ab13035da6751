process.on('SIGPWR', () => {
  require('node:v8').takeCoverage();
  console.log('coverage written');
});
